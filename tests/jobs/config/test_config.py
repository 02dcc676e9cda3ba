import pytest

from jobs.cli.init import preset_text
from jobs.config import load_config
from jobs.errors import UsageError

CONFIG = """# Börse
store = "data"
[markets."Zürich"]
file = 'prices\\smi.csv'
"""


@pytest.fixture
def load(tmp_path):
    def write_and_load(content):
        path = tmp_path / "glks.toml"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return load_config(path)

    return write_and_load


def test_only_the_store_is_required(load, tmp_path):
    config = load('store = "data"')
    assert config.store == str(tmp_path / "data")
    settings = config.settings
    assert (settings.windows, settings.alert_window) == ((252, 504, 1008), 1008)
    assert (settings.alert_reading, settings.rule.enter, config.keep_days) == ("robust", 2.33, 90)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
def test_a_config_saved_on_any_system_reads_the_same(load, tmp_path, encoding, line_end):
    config = load(CONFIG.replace("\n", line_end).encode(encoding))
    assert config.markets["Zürich"].file == tmp_path / "prices" / "smi.csv"


def test_a_legacy_code_page_passes_in_comments_only(load):
    assert load(CONFIG.replace("ü", "u").encode("cp1252")).markets.keys() == {"Zurich"}
    with pytest.raises(UsageError, match="UTF-8"):
        load(CONFIG.encode("cp1252"))


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        ("window = [252]", "unknown key window .it belongs under another heading"),
        ("keepdays = 3", "unknown key keepdays .did you mean keep_days"),
        ("[markets.A]\nyaho = 'x'", "unknown key markets.A.yaho .did you mean yahoo"),
        ("[markets.A]\nyahoo = 'x'\nfred = 'y'", "markets.A: needs exactly one source"),
        ("[markets.A]\nyahoo = 'x'\ncolumn = 'y'", "column can only go with file"),
        ("[markets.A]\nyahoo = 'x'\ncalendar = 'NY'", "unknown calendar 'NY'"),
        ('[markets.A]\nfile = "prices\\smi.csv"', "line 3.*write / in paths"),
        ('[markets.A]\nfile = "prices\\nikkei.csv"', "markets.A.file.*write / in paths"),
        ("[markets.A]\nfile = 'C:\\prices\\a.csv'", "Windows drive"),
        ("report = \u201creport.html\u201d", "straight quotes"),
        ("keep_days =\xa03", "no-break space"),
        ("windows = [20]", "window of 20 is too short"),
        ("windows = [252, 252]", "none twice"),
        ("windows = ['252']", "windows.0"),
        ("keep_days = -1", "keep_days"),
        ("[alerts]\nwindow = 300", "alerts.window 300 is not among"),
        ("[alerts]\nleave = 3", "leave must be less than enter"),
        ("[schedule]\ncron = '61 * * * *'", "schedule"),
        ("[schedule]\ntimezone = 'Mars'", "Mars"),
    ],
)
def test_a_mistake_is_named(load, lines, message):
    with pytest.raises(UsageError, match=message):
        load(f'store = "data"\n{lines}\n')


def test_a_misplaced_secret_is_not_echoed(load):
    with pytest.raises(UsageError, match=r"alerts\.targets") as error:
        load('store = "data"\n[alerts]\ntargets = ["slack://hunter2"]')
    assert "hunter2" not in str(error.value)


@pytest.mark.parametrize(("preset", "markets"), [("starter", 0), ("demo", 2), ("world", 32)])
def test_presets_are_valid(load, preset, markets):
    assert len(load(preset_text(preset)).markets) == markets


def test_the_starters_commented_examples_are_valid(load):
    head, examples = preset_text("starter").split("# [compute]")
    config = load(head + "[compute]" + examples.replace("\n# ", "\n"))
    assert config.markets["SPX-RV"].kind == "volatility"
    assert config.universes["warehouse"].source_keys["database"] == "sqlite:///prices.db"
    assert config.settings == load(head).settings
