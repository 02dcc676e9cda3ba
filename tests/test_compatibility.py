"""Check that a program written against a release keeps working.

The files in `compatibility/` record what each release offered.
"""

from dataclasses import make_dataclass
from pathlib import Path

import pytest

import monitor
from tests.compatibility.surface import breaks, describe, surface

RELEASES = sorted((Path(__file__).parent / "compatibility").glob("*.txt"))


@pytest.fixture(scope="module")
def current(tmp_path_factory):
    return surface(tmp_path_factory.mktemp("surface"))


def test_nothing_that_was_released_is_removed_or_renamed(current):
    assert RELEASES
    for release in RELEASES:
        assert breaks(release.read_text().splitlines(), current) == [], release.stem


@pytest.mark.slow
def test_a_removed_name_and_a_renamed_column_are_noticed(current, tmp_path, monkeypatch):
    import typer.testing

    invoke = typer.testing.CliRunner.invoke

    def renaming(*arguments, **options):
        result = invoke(*arguments, **options)
        result.stdout_bytes = result.stdout_bytes.replace(b"ci_low", b"lower")
        return result

    monkeypatch.setattr(typer.testing.CliRunner, "invoke", renaming)
    monkeypatch.setattr(monitor, "__all__", [name for name in monitor.__all__ if name != "fbm"])
    broken = breaks(current, surface(tmp_path))
    assert {"monitor.fbm exists", "JSON of alerts: [].ci_low"} <= set(broken)
    assert any(line.startswith("CSV of query") for line in broken)
    assert all("ci_low" in line or "fbm" in line for line in broken)


@pytest.mark.parametrize(
    ("later", "is_break"),
    [
        (lambda values, scale=20, *, kind="price", new=None: 0, False),
        (lambda values=None, scale=20, kind="price": 0, False),
        (lambda prices, scale=20, *, kind="price": 0, True),
        (lambda values, scale=10, *, kind="price": 0, True),
        (lambda values, *, scale=20, kind="price": 0, True),
        (lambda values, new=None, scale=20, *, kind="price": 0, True),
        (lambda values, scale=20: 0, True),
        (lambda values, scale=20, *, kind="price", new: 0, True),
    ],
)
def test_a_signature_may_only_grow(later, is_break):
    released = list(describe("f", lambda values, scale=20, *, kind="price": 0))
    assert bool(breaks(released, list(describe("f", later)))) == is_break


@pytest.mark.parametrize(("later", "is_break"), [("abc", False), ("a", True), ("ba", True)])
def test_a_result_may_only_gain_fields(later, is_break):
    released, current = (list(describe("R", make_dataclass("R", names))) for names in ("ab", later))
    assert bool(breaks(released, current)) == is_break
