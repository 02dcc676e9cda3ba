"""The manual's examples run, and the output and messages that it shows are the product's own."""

import ast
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
from tests.servers import FakeFred, FakeYahoo, Webhook, vendors_at

ROOT = Path(__file__).parents[1]
PAGES = [*sorted(ROOT.glob("*.md")), *sorted((ROOT / "docs").glob("*.md"))]
TUTORIAL = ROOT / "docs" / "tutorial.md"
VOLATILITY = ROOT / "docs" / "volatility.md"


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
    assert shlex.split(printed.splitlines()[-1]) == [
        "glks",
        "serve",
        "--config",
        f"{folder}/glks.toml",
    ]
    assert changes in glks("demo", str(folder))


def examples(page):
    tokens = MarkdownIt().parse(page.read_text(encoding="utf-8"))
    return [(t.info, t.content) for t in tokens if t.info in ("python", "sh", "console", "toml")]


def run_commands(block):
    for line in block.splitlines():
        words = shlex.split(line, comments=True)
        if words[:2] == ["glks", "schedule"]:  # It would never return.
            load_config(Path(words[-1]))
        elif words[:2] == ["glks", "serve"]:  # Nor would this. With --help it checks its flags.
            glks(*words[1:], "--help")
        elif words[:1] == ["glks"]:
            glks(*itertools.takewhile(lambda word: word not in ("|", ">"), words[1:]))


def comparable(output):
    """Leave out what differs from run to run: line breaks, and a run's id and duration."""
    return re.sub(r"\d{8}T\d{6}-\w{4}: done in [\d.]+ s", "RUN done", " ".join(output.split()))


def is_shown_as(printed, shown):
    """Whether a page shows this output. On a page, "..." stands for text that is left out."""
    pieces = [re.escape(comparable(piece)) for piece in shown.split("...")]
    return bool(re.fullmatch(".+".join(pieces), comparable(printed)))


def check_session(block):
    """Run each `$ glks` line, and compare what it prints with the lines under it."""
    for step in re.split(r"^\$ glks ", block, flags=re.MULTILINE)[1:]:
        command, _, shown = step.partition("\n")
        printed = glks(*shlex.split(command))
        assert is_shown_as(printed, shown), f"glks {command} prints:\n{printed}"


def test_only_marked_text_may_be_left_out_of_shown_output():
    printed = "one 0.41\ntwo\nthree\n"
    assert is_shown_as(printed, "one 0.41 two\n...")
    assert not is_shown_as(printed, "one 0.42 two\n...")
    assert not is_shown_as(printed, "one 0.41\nthree")
    assert not is_shown_as(printed, "one 0.41\ntwo")


def follow(page):
    """Do each step of a page that builds its own project."""
    for language, block in examples(page):
        if language == "python":
            exec(block, {})
        elif language == "toml":
            with Path("glks.toml").open("a") as config:
                config.write(block)
        else:
            check_session(block)


def test_the_page_on_volatility_prints_what_it_shows(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    follow(VOLATILITY)


def test_the_tutorial_prints_what_it_shows_and_sends_its_alert(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with Webhook() as desk:
        monkeypatch.setenv("DESK_URL", desk.target)
        follow(TUTORIAL)
        _test, warning, alert, _endings = (message["message"] for message in desk.messages)
    assert "OAK looks anti-persistent on 2021-09-15" in warning
    assert "OAK went from neutral to anti-persistent on 2021-11-04" in alert
    assert Path("report.html").is_file()


def strings_in_source():
    """Yield the text of every string in the source, except docstrings."""
    for package in ("jobs", "store", "monitor"):
        for path in (ROOT / package).rglob("*.py"):
            nodes = list(ast.walk(ast.parse(path.read_text("utf-8"))))
            docstrings = {node.value for node in nodes if isinstance(node, ast.Expr)}
            for node in nodes:
                if isinstance(node, ast.Constant) and node not in docstrings:
                    yield str(node.value)


def test_the_messages_on_the_troubleshooting_page_are_in_the_source():
    page = (ROOT / "docs" / "troubleshooting.md").read_text("utf-8")
    first_cells = re.findall(r"^\| (`.*?) \|", page, re.MULTILINE)
    quotes = [quote for cell in first_cells for _, quote in re.findall(r"(`+)(.+?)\1", cell)]
    fragments = [fragment.strip() for quote in quotes for fragment in quote.split("…")]
    source = "\n".join(strings_in_source())
    assert len(fragments) > 20
    assert [fragment for fragment in fragments if fragment not in source] == []


@pytest.mark.parametrize(
    "page",
    [page for page in PAGES if examples(page) and page not in (TUTORIAL, VOLATILITY)],
    ids=lambda p: p.name,
)
@pytest.mark.slow
def test_the_examples_run(page, demo, tmp_path, monkeypatch):
    shutil.copytree(demo[0], tmp_path / "glks-demo")
    monkeypatch.chdir(tmp_path)
    Path("glks.toml").write_text('store = "glks-demo/data"')
    namespace = {}
    with FakeYahoo() as yahoo, FakeFred() as fred, vendors_at(yahoo=yahoo.url, fred=fred.url):
        for language, block in examples(page):
            if language == "python":
                exec(block, namespace)
            elif language == "sh":
                run_commands(block)
            elif language == "console":
                check_session(block)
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
