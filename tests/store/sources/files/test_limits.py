"""Each limit just past its edge, in a process that is killed if it takes too much."""

import gzip
import io
import subprocess
import sys
import zipfile

import numpy as np
import openpyxl
import pyarrow as pa
import pyarrow.parquet
import pytest

from tests.store.sources.files.samples import A, rows
from tests.store.sources.files.workbooks import by_place, xls, xlsb, zipped

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="needs fork and Linux's limits")

MIB = 2**20
TEXT = ("Date,Close,Note\n" + rows("{d:%F},{a},")).encode()
# One import serves all files. Each is read in a fork of its own, with 900 MiB and 5 s to spend.
# What the fork and the processes it starts took of them is noted too.
CAPPED = """
import os, re, resource, sys
import pyarrow.parquet
from store.errors import PriceFileError
from store.sources.files import ReadOptions, read_file
for path in sys.argv[1:]:
    if os.fork() == 0:
        used = int(re.search(r"VmData:\\s+(\\d+)", open("/proc/self/status").read())[1]) * 1024
        resource.setrlimit(resource.RLIMIT_DATA, (used + 900 * 2**20,) * 2)
        resource.setrlimit(resource.RLIMIT_CPU, (5, 5))
        try:
            said = f"{len(read_file(path, ReadOptions()).rows)} closes"
        except PriceFileError as error:
            said = str(error)
        open(path + ".said", "w").write(said)
        os._exit(0)
    open(path + ".kB", "w").write(str(os.wait4(-1, 0)[2].ru_maxrss))
"""


def with_note(length, filler=b"x"):
    """The second row is on a line of this length."""
    lines = TEXT.split(b"\n")
    lines[2] = lines[2].ljust(length, filler)
    return b"\n".join(lines)


def parquet(columns, **options):
    saved = io.BytesIO()
    pyarrow.parquet.write_table(pa.table(columns), saved, compression="zstd", **options)
    return saved.getvalue()


def repeated(length, count):
    return pa.DictionaryArray.from_arrays(np.zeros(count, np.int32), ["x" * length])


def workbook(sheet_data, shared=""):
    plain = io.BytesIO()
    openpyxl.Workbook().save(plain)
    parts = {
        "xl/worksheets/sheet1.xml": f"<worksheet><sheetData>{sheet_data}</sheetData></worksheet>",
        "xl/sharedStrings.xml": f"<sst><si><t>{shared}</t></si></sst>",
    }
    with zipfile.ZipFile(plain) as old:
        return zipped({name: old.read(name) for name in old.namelist()} | parts)


def ods(*blocks):
    """A sheet of 40 closes, then blocks of rows, columns and one cell's text, or None if empty."""

    def cell(text, count=1):
        start = f'<table:table-cell table:number-columns-repeated="{count}"'
        if text is None:
            return f"{start}/>"
        return f'{start} office:value-type="string"><text:p>{text}</text:p></table:table-cell>'

    lines = [(1, "".join(map(cell, line.split(",")[:2]))) for line in TEXT.decode().splitlines()]
    lines += [(height, cell(text, width)) for height, width, text in blocks]
    row = '<table:table-row table:number-rows-repeated="{}">{}</table:table-row>'
    sheet = "".join(row.format(*line) for line in lines)
    return zipped(
        {
            "mimetype": "application/vnd.oasis.opendocument.spreadsheet",
            "META-INF/manifest.xml": "<manifest:manifest/>",
            "content.xml": f'<a><table:table table:name="A">{sheet}</table:table></a>',
        }
    )


ONE, CELLS, BYTES = "<v>1</v></c>", "limit of 50,000,000 cells", "limit of 268,435,456 bytes"
DECODED = "when decoded"
SHEET = by_place([["Date", "Close"], *([f"{day:%F}", close] for day, close in A.items())])
FILES = {
    "longest line": (lambda: with_note(MIB), "40 closes"),
    "line": (lambda: with_note(MIB + 1), "limit of 1,048,576 bytes in a line"),
    "carriage returns": (lambda: TEXT + b"\r" * 100_000, "40 closes"),
    "rows": (lambda: TEXT + b"\n" * (5_000_001 - 41), "limit of 5,000,000 rows"),
    "columns": (lambda: with_note(20_017, b","), "limit of 20,000 columns"),
    "cells": (lambda: with_note(10_017, b",") + b"\n" * (5000 - 41), CELLS),
    "series": (
        lambda: b"Date,Symbol,Close\n" + b"".join(b"2024-01-02,S%d,5\n" % n for n in range(5001)),
        "limit of 5,000 series",
    ),
    "gzip": (lambda: gzip.compress(b"1" * MIB) * 256 + gzip.compress(b"1"), BYTES),
    "dictionary": (lambda: parquet({"a": repeated(MIB, 257)}, store_schema=False), BYTES),
    "run length": (lambda: parquet(dict.fromkeys("abcdefg", pa.nulls(4_793_491, "f8"))), BYTES),
    "shared prefixes": (
        lambda: parquet(
            {"a": pa.chunked_array([pa.array(["x" * MIB])] * 257)},
            use_dictionary=False,
            column_encoding="DELTA_BYTE_ARRAY",
            data_page_size=2**30,
        ),
        BYTES,
    ),
    "unpacked workbook": (lambda: workbook("", "x" * 256 * MIB), BYTES),
    "shared strings": (
        lambda: workbook('<row><c t="s"><v>0</v></c></row>' * 257, "x" * MIB),
        DECODED,
    ),
    "far cell": (lambda: workbook(f'<row><c r="A1">{ONE}<c r="AX500000">{ONE}</row>'), DECODED),
    "last cell": (lambda: workbook(f'<row><c r="A1">{ONE}<c r="XFD1048576">{ONE}</row>'), DECODED),
    "ods, empty to its edge": (lambda: ods((1_048_535, 16_384, None)), "40 closes"),
    "ods, repeated cells": (lambda: ods((4960, 10_000, "")), DECODED),
    "ods, repeated text": (lambda: ods((16, 16, "x" * MIB)), DECODED),
    "xls, a note at the bottom": (lambda: xls(SHEET | {(65_535, 5): "note"}), "40 closes"),
    "xls, last cell": (lambda: xls(SHEET | {(65_535, 255): "note"}), DECODED),
    "xls, shared strings": (lambda: xls(by_place([["x" * 2**14] * 128] * 129)), DECODED),
    "xlsb, a note at the bottom": (lambda: xlsb(SHEET | {(65_535, 5): "note"}), "40 closes"),
    "xlsb, far cell": (lambda: xlsb(SHEET | {(500_000, 49): "note"}), DECODED),
    "xlsb, shared strings": (lambda: xlsb(by_place([["x" * MIB]] * 257)), DECODED),
    "xlsb, columns": (lambda: xlsb(SHEET | {(0, 20_000): "note"}), "limit of 20,000 columns"),
}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("limits")
    for name, (make, _) in FILES.items():
        (folder / name).write_bytes(make())
    with (folder / "bytes").open("wb") as file:
        file.truncate(256 * MIB + 1)
    # Arrow's own allocator reserves a gigabyte at once, which would count against the cap.
    command = ["env", "ARROW_DEFAULT_MEMORY_POOL=system", sys.executable, "-c", CAPPED]
    subprocess.run([*command, *folder.iterdir()], check=True, timeout=300)
    return folder


@pytest.mark.slow
@pytest.mark.parametrize("name", [*FILES, "bytes"])
def test_a_file_at_a_limit_is_answered_within_the_caps(folder, name):
    assert FILES.get(name, (None, BYTES))[1] in (folder / f"{name}.said").read_text()
    assert int((folder / f"{name}.kB").read_text()) < 800_000
