from pathlib import Path
from urllib.parse import parse_qs, quote, quote_plus, urlsplit

import pytest

from jobs.errors import UsageError
from jobs.secrets import expand
from store.errors import SourceError
from store.sources.connections import parse_url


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


PASSWORDS = ["a@127.0.0.2", "a+b", "a+b@127.0.0.2:1/x?y=z&w", "a b+c", "100%+", "%41@b", "é#;=:"]


@pytest.mark.parametrize("password", PASSWORDS)
@pytest.mark.parametrize(
    "template",
    [
        "postgresql://me:${PW}@127.0.0.1:1/prices",
        "postgresql://127.0.0.1:1/prices?password=${PW}",
        "postgresql://me@127.0.0.1:1/prices?sslmode=require&password=${PW}&connect_timeout=5",
        "postgresql://127.0.0.1:1/prices?user=me@127.0.0.3&password=${PW}",
        "postgresql://${SERVER}/prices?user=${LOGIN}&password=${PW}",
        "${BASE}&password=${PW}",
    ],
)
def test_a_password_reaches_the_driver_whole_and_moves_no_host(monkeypatch, template, password):
    monkeypatch.setenv("SERVER", "127.0.0.1:1")
    monkeypatch.setenv("LOGIN", "me@127.0.0.3")
    monkeypatch.setenv("BASE", "postgresql://127.0.0.1:1/prices?user=me")
    for value in (password, quote(password, safe="")):
        monkeypatch.setenv("PW", value)
        url = parse_url(expand(template), Path())
        assert (url.host, url.port, url.database) == ("127.0.0.1", 1, "prices")
        assert (url.password or url.query["password"]) == password


ODBC = "DRIVER={ODBC Driver 18};SERVER=127.0.0.1;PWD=a+b@c"


@pytest.mark.parametrize(
    ("key", "value", "received"),
    [
        ("driver", "ODBC+Driver+18", "ODBC Driver 18"),
        ("odbc_connect", quote_plus(ODBC), ODBC),
        ("odbc_connect", ODBC, ODBC),
        ("password", quote_plus("a b@c"), "a b@c"),
    ],
)
def test_a_plus_that_was_written_for_a_space_stays_one(monkeypatch, key, value, received):
    monkeypatch.setenv("V", value)
    url = parse_url(expand(f"mssql+pyodbc://127.0.0.1:1/prices?{key}=${{V}}"), Path())
    assert url.query[key] == received


@pytest.mark.parametrize("password", ["a@127.0.0.2/b", "a@127.0.0.2?b"])
def test_a_whole_url_whose_password_hides_the_host_is_refused_unquoted(monkeypatch, password):
    monkeypatch.setenv("URL", f"postgresql://me:{password}@127.0.0.1/prices")
    with pytest.raises(SourceError) as refusal:
        parse_url(expand("${URL}"), Path())
    assert refusal.value.code == "bad-url"
    assert "127.0.0.2" not in str(refusal.value)


@pytest.mark.parametrize("token", PASSWORDS)
def test_a_heartbeats_token_arrives_whole(monkeypatch, token):
    monkeypatch.setenv("TOKEN", token)
    url = urlsplit(expand("http://127.0.0.1:1/ping?token=${TOKEN}"))
    assert (url.netloc, parse_qs(url.query)) == ("127.0.0.1:1", {"token": [token]})
