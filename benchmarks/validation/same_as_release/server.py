"""Serve one version's public interface: a JSON request on each line in, and its reply out.

Starting Python takes longer than most commands do, so one process runs them all. This file is run
by its path, beside any release's code, and so imports nothing else from the benchmarks.
"""

import hashlib
import json
import os
import sys
import tempfile
import traceback
from pathlib import Path

import numpy as np

import store
from jobs.cli import main


def source():
    return str(Path(store.__file__).parents[1])


def glks(*arguments):
    """Run a command, and return its exit status and what it printed."""
    sys.argv, status = ["glks", *arguments], 0
    with tempfile.TemporaryFile("w+") as output, tempfile.TemporaryFile("w+") as errors:
        os.dup2(output.fileno(), sys.stdout.fileno())
        os.dup2(errors.fileno(), sys.stderr.fileno())
        try:
            main()
        except SystemExit as end:
            status = end.code or 0
        sys.stdout.flush()
        sys.stderr.flush()
        output.seek(0)
        errors.seek(0)
        return status, output.read(), errors.read()


def cube(path):
    """Describe the cube. Each market's values of a variable are given as a digest."""
    opened = store.open_cube(path)
    return {
        "attributes": opened.attrs,
        "coordinates": {name: each.values.astype(str) for name, each in opened.coords.items()},
        "variables": {name: _describe(each) for name, each in opened.data_vars.items()},
    }


def _describe(variable):
    by_market = variable.transpose("market", ...).values
    return {
        "dimensions": variable.dims,
        "type": str(variable.dtype),
        "attributes": variable.attrs,
        "digests": dict(zip(variable.market.values, map(_digest, by_market), strict=True)),
    }


def _digest(values):
    if values.dtype.kind == "f":  # A NaN can be written in many ways.
        values = np.where(np.isnan(values), np.nan, values)
    return hashlib.sha1(values.tobytes()).hexdigest()


def cells(path, variable, market):
    """Return a market's values of one variable, by their date, window and reading."""
    values = store.open_cube(path)[variable].sel(market=market).to_dataframe()[variable].dropna()
    places = values.index.to_frame().astype(str).to_numpy()
    return dict(zip(map(" ".join, places), values.tolist(), strict=True))


def serve():
    requests = {request.__name__: request for request in (source, glks, cube, cells)}
    with os.fdopen(os.dup(sys.stdout.fileno()), "w") as replies:
        for line in sys.stdin:
            folder, name, *arguments = json.loads(line)
            os.chdir(folder)
            os.environ["XDG_CACHE_HOME"] = f"{folder}/cache"
            try:
                reply = {"result": requests[name](*arguments)}
            except Exception:
                reply = {"crash": traceback.format_exc()}
            print(json.dumps(reply, default=lambda array: array.tolist()), file=replies, flush=True)


if __name__ == "__main__":
    serve()
