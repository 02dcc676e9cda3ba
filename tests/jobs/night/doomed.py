"""A run in a process of its own, forked from one that has done the slow imports.

Icechunk 2 starts threads when it is imported, and a fork without them can hang. So `jobs` and
`store`, which import it, are imported after the fork.
"""

import importlib
import os

import apprise  # noqa: F401
import zarr  # noqa: F401

from monitor.cube.cells import compile_kernels

compile_kernels()


def run(config, as_of, environment, phase, pipe):
    """Says through `pipe` when the function `phase`, a module and a name, begins and ends."""
    os.environ.update(environment)
    import jobs
    import jobs.night.night

    module = importlib.import_module(phase[0])
    function = getattr(module, phase[1])

    def announced(*arguments, **options):
        pipe.send("begins")
        result = function(*arguments, **options)
        pipe.send("ends")
        return result

    setattr(module, phase[1], announced)
    jobs.run(config, as_of=as_of)
