"""Decode a workbook into tables, within a limit on memory.

A small file can expand into a vast sheet, through a far cell, a shared string or a repeat count.
So a workbook is decoded by a process of its own, which is stopped at the limit.
"""

import os
import pickle
import re
import sys
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import suppress
from pathlib import Path
from subprocess import PIPE, Popen

import numpy as np
import psutil
import pyarrow as pa

from store.errors import PriceFileError
from store.sources.files.limits import LIMITS, check_limit, check_shape
from store.sources.files.options import listing, quoted, setting
from store.sources.files.table import Table

# -P keeps this folder off the path, so that our modules cannot hide others of the same name.
_DECODER = (sys.executable, "-P", str(Path(__file__).with_name("workbook_decoder.py")))


def workbook_tables(content: bytes, size: int, sheet: str | None) -> Iterator[tuple[str, Table]]:
    """Yield each sheet's name and table. `size` is the workbook's size when unpacked."""
    decoded = _decode(content, sheet, most_memory=2 * (LIMITS["bytes"] + size))
    check_limit("bytes", len(decoded), " when decoded")
    names, sheets = pickle.loads(decoded)
    if sheet is not None and not sheets:
        raise PriceFileError(
            f"no sheet {sheet!r}; {setting('sheet')} to one of {listing(names)}",
            code="no-such-sheet",
        )
    for name, pickled in sheets.items():
        columns, numbers = [], {}
        for number, (texts, flags) in enumerate(map(pickle.loads, pickled)):
            check_shape(len(texts), len(pickled))
            columns.append(pa.array(texts, pa.string()))
            numbers[number] = np.frombuffer(flags, np.bool_)
        if columns:
            lines = np.arange(1, len(columns[0]) + 1, dtype=np.int64)
            yield name, Table(columns, lines, f"workbook, sheet {name!r}", stored_numbers=numbers)


def _decode(content: bytes, sheet: str | None, most_memory: int) -> bytes:
    """Run the decoder on a workbook, and stop it if it takes more than `most_memory` bytes."""
    command = [*_DECODER, *([] if sheet is None else [str(sheet)])]
    environment = {**os.environ, "PYTHONPATH": os.pathsep.join(map(str, sys.path))}
    too_large = False
    with (
        Popen(command, bufsize=0, stdin=PIPE, stdout=PIPE, stderr=PIPE, env=environment) as child,
        ThreadPoolExecutor(1) as thread,
    ):
        decoder = _real_process(child)
        answer = thread.submit(child.communicate, content)
        while not wait([answer], timeout=0.005).done:
            with suppress(psutil.NoSuchProcess):
                if decoder and decoder.memory_info().rss > most_memory:
                    too_large = True
                    decoder.kill()
    output, errors = answer.result()
    # The system, or calamine itself, may refuse the memory first.
    if too_large or re.search(b"memory allocation|MemoryError|limit exceeded", errors):
        raise PriceFileError(
            f"it exceeds the limit of {most_memory:,} bytes of memory when decoded; "
            "delete stray cells far from the table, or split it into smaller files",
            code="workbook-too-large",
        )
    if child.returncode:
        cause = errors.decode(errors="replace").strip().rpartition("\n")[2].split(": ", 1)[-1]
        raise PriceFileError(
            f"the workbook is damaged or has a password ({quoted(cause)})", code="damaged-workbook"
        )
    return output


def _real_process(child: Popen[bytes]) -> psutil.Process | None:
    """Return the process that does the decoding, or None if it failed to start.

    In a virtual environment on Windows, python.exe only launches the real Python as another
    process. So the decoder reports its own process id, before it reads the workbook.
    """
    assert child.stdout is not None
    try:
        return psutil.Process(int(child.stdout.readline()))
    except (ValueError, psutil.NoSuchProcess):
        return None
