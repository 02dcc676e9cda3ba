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


@pytest.mark.parametrize(
    ("template", "value", "url"),
    [
        ("x://me:${V}@host", "a:b@c/d?e#f g%", "x://me:a%3Ab%40c%2Fd%3Fe%23f%20g%25@host"),
        ("x://me:${V}@host", "a%40b+c=", "x://me:a%40b+c=@host"),
        ("x://me:${V}@host", "a%40b@", "x://me:a%2540b%40@host"),
        ("x://me:${V}@host", "ü", "x://me:%C3%BC@host"),
        ("x://${V}@host", "me@corp:a:b", "x://me%40corp:a%3Ab@host"),
        ("x://${V}/@room", "123:abc", "x://123:abc/@room"),
        ("x://key:${V}/to@corp", "me@corp", "x://key:me@corp/to@corp"),
        ("x://${V}?to=me@corp", "host:25", "x://host:25?to=me@corp"),
        ("x://host/${V}", "a/b%20c?d=e", "x://host/a/b%20c?d=e"),
        ("${V}", "https://me:a%40@host/a/b?c=d&e=f", "https://me:a%40@host/a/b?c=d&e=f"),
        ("x://host?a=1&to=${V}&b=2", "a@b,c&d#", "x://host?a=1&to=a@b,c%26d%23&b=2"),
        ("x://host?to=${V}", "a%26b", "x://host?to=a%26b"),
        ("x://host?a=1&${V}", "b=2&c=3", "x://host?a=1&b=2&c=3"),
    ],
)
def test_a_value_is_encoded_as_its_place_in_the_url_needs(monkeypatch, template, value, url):
    monkeypatch.setenv("V", value)
    assert expand(template) == url
