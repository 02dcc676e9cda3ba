"""The manual's worked example of a new source, with the one line that plugs it in."""

import json
import subprocess
import sys
from pathlib import Path

import pytest

from tests.markets import closes
from tests.project import assert_same_closes

PAGE = Path(__file__).parents[3] / "docs" / "architecture.md"

PLUG_IN_AND_RUN = """
import sys, jobs.sources
jobs.sources.SOURCES += (JSON,)
print(jobs.run(sys.argv[1]).failed_markets)
"""


@pytest.mark.slow
def test_a_new_source_is_one_module_and_one_line(project):
    series = closes(50)
    prices = {"AAA": {str(day.date()): close for day, close in series.items()}}
    (project.folder / "prices.json").write_text(json.dumps(prices))
    project.configure(universes={"desk": {"json": "prices.json"}, "lost": {"json": "none.json"}})
    module = PAGE.read_text("utf-8").split("```python")[1].split("```")[0]
    command = [sys.executable, "-c", module + PLUG_IN_AND_RUN, project.config]
    printed = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    assert printed.startswith("{'universes.lost': \"cannot read its file")
    assert_same_closes(project.closes("AAA"), series)
