"""Every example in the README and the manual runs, each page in a folder that holds the demo."""

import itertools
import re
import shlex
import shutil
from pathlib import Path

import pytest
from markdown_it import MarkdownIt
from typer.testing import CliRunner

from jobs.cli import app
from jobs.config import load_config
from tests.servers import FakeFred, FakeYahoo, vendors_at

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def glks(*arguments):
    result = CliRunner().invoke(app, arguments, catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return result.stdout


@pytest.fixture(scope="module")
def demo(tmp_path_factory):
    folder = tmp_path_factory.mktemp("demo") / "glks-demo"
    return folder, glks("demo", str(folder))


def test_the_demo_shows_a_warning_with_its_onset_the_status_and_how_to_query(demo):
    folder, printed = demo
    changes, status = printed.split("What changed")[1].split("What stands")
    assert re.search(r"201[78]-\d\d-\d\d +(SP500|NASDAQ) .*persistent regime", changes)
    assert re.search(r"persistent warning +201\d-\d\d \(201\d-\d\d\.\.201\d-\d\d\)", changes)
    assert re.search(r"on 2018-12-31.*SP500 +0\.\d{3} ", status, re.DOTALL)
    assert "stale" not in printed
    assert 'engine="glks"' in status
    assert changes in glks("demo", str(folder))


def examples(page):
    tokens = MarkdownIt().parse(page.read_text(encoding="utf-8"))
    return [(t.info, t.content) for t in tokens if t.info in ("python", "sh", "toml")]


def run_commands(block):
    for line in block.splitlines():
        words = shlex.split(line, comments=True)
        if words[:2] == ["glks", "schedule"]:  # It would never return.
            load_config(Path(words[-1]))
        elif words[:1] == ["glks"]:
            glks(*itertools.takewhile(lambda word: word not in ("|", ">"), words[1:]))


@pytest.mark.parametrize("page", list(filter(examples, PAGES)), ids=lambda page: page.name)
def test_the_examples_run(page, demo, tmp_path, monkeypatch):
    shutil.copytree(demo[0], tmp_path / "glks-demo")
    monkeypatch.chdir(tmp_path)
    if "\nglks init\n" not in page.read_text(encoding="utf-8"):
        Path("glks.toml").write_text('store = "glks-demo/data"')
    namespace = {}
    with FakeYahoo() as yahoo, FakeFred() as fred, vendors_at(yahoo=yahoo.url, fred=fred.url):
        for language, block in examples(page):
            if language == "python":
                exec(block, namespace)
            elif language == "sh":
                run_commands(block)
            else:
                head = "" if block.startswith("store") else 'store = "data"\n'
                Path("example.toml").write_text(head + block)
                load_config(Path("example.toml"))


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(
        r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")
    ):
        path = page.parent / target if target else page
        assert path.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text("utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]
