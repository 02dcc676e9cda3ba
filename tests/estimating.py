"""Run `glks estimate` on files that a test writes."""

import json

import pandas as pd
import pytest
from typer.testing import CliRunner

from jobs.cli import app


def write(path, series):
    """Write text as it is, or named series side by side."""
    path.write_text(series if isinstance(series, str) else pd.DataFrame(series).to_csv(), "utf8")
    return path


def estimate(*arguments):
    """Return the exit status, standard output and standard error."""
    result = CliRunner().invoke(app, ["estimate", *map(str, arguments)], catch_exceptions=False)
    return result.exit_code, result.stdout, result.stderr


def rows_of(*arguments):
    status, out, err = estimate(*arguments, "--format=json")
    assert status == 0, err
    return json.loads(out, parse_constant=pytest.fail)
