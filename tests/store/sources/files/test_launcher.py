"""A workbook's limit on memory, where Python is started by a launcher, as on Windows."""

import sys

import pytest

from store.errors import PriceFileError
from store.sources.files.formats import workbook
from tests.store.sources.files.workbooks import xls

# Like a virtual environment's python.exe, it stays small while the real Python does the work.
LAUNCHER = "import subprocess, sys; sys.exit(subprocess.call(sys.argv[1:]))"
MIB = 2**20


def test_the_limit_applies_to_the_process_that_decodes(monkeypatch):
    monkeypatch.setattr(workbook, "_DECODER", (sys.executable, "-c", LAUNCHER, *workbook._DECODER))
    assert workbook._decode(xls({(0, 0): "small"}), None, most_memory=60 * MIB)
    four_million_cells = xls({(0, 0): "first", (16_000, 255): "far"})
    with pytest.raises(PriceFileError, match="bytes of memory when decoded"):
        workbook._decode(four_million_cells, None, most_memory=60 * MIB)
