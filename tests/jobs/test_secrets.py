import pytest

from jobs.errors import UsageError
from jobs.secrets import expand


def test_variables_are_replaced_once_and_other_dollars_stay(monkeypatch):
    monkeypatch.setenv("GLKS_A", r"p\1${GLKS_B}")
    monkeypatch.setenv("GLKS_B", "b\n")
    assert expand("x://${GLKS_A}@$host/${GLKS_B}") == r"x://p\1${GLKS_B}@$host/b"


@pytest.mark.parametrize("name", ["GLKS_UNSET", "GLKS_EMPTY"])
def test_a_missing_variable_is_named_and_nothing_else(monkeypatch, name):
    monkeypatch.setenv("GLKS_EMPTY", "")
    with pytest.raises(UsageError, match=f"^the environment variable {name} is not set$"):
        expand(f"json://hunter2@host/${{{name}}}")


@pytest.mark.parametrize("template", ["${hunter2", "${A:-hunter2}", "hunter2${}"])
def test_a_malformed_reference_is_refused_unquoted(template):
    with pytest.raises(UsageError, match="write a variable as") as caught:
        expand(template)
    assert "hunter2" not in str(caught.value)
