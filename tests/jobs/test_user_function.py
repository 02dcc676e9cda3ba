"""Calling the user's own function. `tests/jobs/sources/test_function.py` has it in a run."""

import asyncio

import pytest

import jobs
from jobs.user_function import call_function
from store.errors import SourceError
from tests.markets import closes


def call(folder, name, **modules):
    for module, source in modules.items():
        (folder / f"{module}.py").write_text(source)
    return call_function(name, None, lambda result: result, folder=folder, seconds=30)


BROKER = """
import asyncio
loop = asyncio.get_event_loop()

def load(since):
    return asyncio.get_event_loop().run_until_complete(asyncio.sleep(0, loop))

def load_and_close(since):
    loop.close()
"""


def test_the_function_has_an_event_loop_which_lasts_until_it_is_closed(tmp_path):
    first = call(tmp_path, "broker:load", broker=BROKER)
    assert call(tmp_path, "broker:load") is first
    call(tmp_path, "broker:load_and_close")
    assert call(tmp_path, "broker:load") is not first


def test_it_has_one_too_where_the_callers_loop_is_running_as_in_a_notebook(tmp_path):
    async def cell():
        return call(tmp_path, "broker:load", broker=BROKER) is asyncio.get_running_loop()

    assert asyncio.run(cell()) is False


@pytest.mark.parametrize(
    ("source", "package"),
    [
        ("from store import prices_of", "store"),
        ("import jobs.eod", "jobs"),
        ("import store\ndef load(since): return store.prices_of(since)", "store"),
        ("from monitor import heartbeat", "monitor"),
    ],
)
def test_a_module_that_one_of_our_packages_hides_is_named(tmp_path, source, package):
    with pytest.raises(SourceError, match=f"`{package}` is a package of glks-monitor") as raised:
        call(tmp_path, "feeds:load", feeds=source, store="prices_of = print")
    assert raised.value.code == "import-clash"


def test_so_is_a_function_in_a_folder_that_has_our_name(tmp_path):
    (tmp_path / "jobs").mkdir()
    with pytest.raises(SourceError) as raised:
        call(tmp_path, "jobs.eod:load", **{"jobs/eod": "load = print"})
    assert raised.value.code == "import-clash"


@pytest.mark.parametrize(
    ("name", "code"), [("store:missing", "AttributeError"), ("stores:load", "ModuleNotFoundError")]
)
def test_other_failures_are_not_blamed_on_our_names(tmp_path, name, code):
    with pytest.raises(SourceError) as raised:
        call(tmp_path, name, store="")
    assert raised.value.code == code


@pytest.mark.parametrize("module", ["jobs", "store"])
def test_the_functions_own_module_may_have_our_name(project, module):
    closes(30).to_frame("A").rename_axis("date").to_pickle(project.folder / "prices")
    source = f"import pandas\ndef load(since): return pandas.read_pickle('{project.folder}/prices')"
    (project.folder / f"{module}.py").write_text(source)
    project.configure(universes={"own": {"python": f"{module}:load"}})
    assert jobs.run(project.config).new_closes == 30
