import ast
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]


@pytest.mark.parametrize(
    ("package", "above"), [("monitor", {"store", "jobs"}), ("store", {"jobs"})]
)
def test_imports_run_one_way(package, above):
    imported = set()
    for path in (ROOT / package).rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_bytes())):
            if isinstance(node, ast.ImportFrom):
                imported.add(node.module.split(".")[0])
            elif isinstance(node, ast.Import):
                imported |= {alias.name.split(".")[0] for alias in node.names}
    assert "numpy" in imported
    assert not imported & above


def test_help_imports_no_slow_library():
    command = [sys.executable, "-X", "importtime", "-m", "jobs", "--help"]
    result = subprocess.run(command, capture_output=True, text=True, check=True)
    assert "schedule" in result.stdout
    imported = {line.split()[-1] for line in result.stderr.splitlines()}
    assert "typer" in imported
    assert not imported & {"numpy", "pydantic"}
