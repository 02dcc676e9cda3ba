"""Text is split into the same cells as by Python's csv module, whatever its size and shape."""

import csv
import random

import pytest

from store.sources.files import ReadOptions
from store.sources.files.formats import delimited

CELLS = ["", "1.5", "-2", "n/a", "Zürich", "日本", "a b", "7 "]


@pytest.mark.parametrize("small_file_bytes", [0, 500_000])
@pytest.mark.parametrize("delimiter", ",;|\t")
def test_cells_are_those_that_the_csv_module_finds(monkeypatch, delimiter, small_file_bytes):
    monkeypatch.setattr(delimited, "_SMALL_FILE_BYTES", small_file_bytes)
    rng = random.Random(0)
    for _ in range(50):
        width = rng.randint(2, 5)
        widths = [width] * 20
        if rng.random() < 0.5:  # A long row and a short one, so that the total of cells is right.
            widths[3], widths[rng.randint(4, 19)] = width + 1, width - 1
        rows = [["2024-01-02", *rng.choices(CELLS, k=count - 1)] for count in widths]
        lines = [delimiter.join(row) for row in rows]
        table = delimited.split_text("\n".join(lines).encode(), "utf-8", ReadOptions())
        found = zip(*(column.to_pylist() for column in table.columns), strict=True)
        expected = csv.reader(lines, delimiter=delimiter)
        assert [list(row) for row in found] == [
            row + [""] * (max(widths) - len(row)) for row in expected
        ]
