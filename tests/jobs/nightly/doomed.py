"""A run in a process of its own, forked from one that has done the slow imports."""

import importlib
import os

import apprise  # noqa: F401

import jobs
import jobs.nightly.night
from monitor.cube.cells import compile_kernels

compile_kernels()


def run(config, as_of, environment, phase, pipe):
    """Says through `pipe` when the function `phase`, a module and a name, begins and ends."""
    os.environ.update(environment)
    module = importlib.import_module(phase[0])
    function = getattr(module, phase[1])

    def announced(*arguments, **options):
        pipe.send("begins")
        result = function(*arguments, **options)
        pipe.send("ends")
        return result

    setattr(module, phase[1], announced)
    jobs.run(config, as_of=as_of)
