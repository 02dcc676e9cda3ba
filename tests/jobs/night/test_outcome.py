"""However a run ends, it is recorded and its targets hear of it."""

import os
import subprocess
import sys
from datetime import UTC, date, datetime

import pytest
import zarr

import store
from jobs.config import load_config
from jobs.night.outcome import report_lost_run, report_lost_scheduled_run
from store.prices.records import Finding
from store.repository.backend.repository import sole_writer
from store.repository.records.ledger import Ledger, Run, read_ledger, write_ledger
from store.repository.records.problems import THE_RUN, Subject
from tests.markets import closes
from tests.servers import Webhook

LATIN_1_NAME = os.fsdecode(b"caf\xe9.csv")
SPELLED_OUT = r"caf\xe9.csv"


def test_the_ledger_and_a_commit_take_text_that_is_not_unicode(project):
    run = Run(id="1", started=datetime.now(UTC), today=date.today())
    run.add_failure(THE_RUN, Finding(code="x", detail=LATIN_1_NAME))
    run.add_failure(
        Subject("market", LATIN_1_NAME), Finding(code="x", detail="half of a pair: \ud83d")
    )
    ledger = Ledger(runs=[run], unreported=[LATIN_1_NAME])
    with sole_writer(project.store) as repository:
        write_ledger(repository, ledger)
        stored = read_ledger(repository)
        transaction = repository.begin("ledger")
        zarr.open_group(transaction.session.store).attrs["changed"] = True
        snapshot = transaction.commit("a summary", {"summary": LATIN_1_NAME})
    assert stored.last_run.errors == stored.unreported == [SPELLED_OUT]
    assert stored.last_run.failed_markets == {SPELLED_OUT: r"half of a pair: \ud83d"}
    assert repository.history.lookup_snapshot(snapshot).metadata["summary"] == SPELLED_OUT


@pytest.mark.parametrize("has_store", [True, False])
def test_a_failure_that_is_not_unicode_is_sent_once(project, webhook, has_store):
    project.configure(alerts={"targets": {"desk": webhook.target}})
    if has_store:
        project.write("A", closes(30)).run(closes(30).index[-1])
    for _ in range(2):
        report_lost_run(
            load_config(project.config),
            Finding(code="run-lost", detail=f"cannot read {LATIN_1_NAME}"),
        )
    (message,) = webhook.messages
    assert SPELLED_OUT in message["message"]


def test_a_store_whose_path_is_not_utf_8_is_refused_plainly(project):
    folder = project.folder / LATIN_1_NAME
    folder.mkdir()
    with pytest.raises(store.StoreError, match="must be UTF-8"):
        store.open_cube(folder)


@pytest.mark.parametrize(
    ("edit", "told"),
    [
        (lambda text: text, "today's"),
        (lambda text: text + "keep_days = -1\n", "today's"),
        (lambda text: "not a config", "the first"),
    ],
    ids=["valid", "refused", "unreadable"],
)
def test_the_scheduler_reports_a_lost_run_to_todays_targets(project, webhook, edit, told):
    project.configure(alerts={"targets": {"old desk": webhook.target}})
    at_start = load_config(project.config)
    with Webhook() as new:
        project.configure(alerts={"targets": {"new desk": new.target}})
        project.config.write_text(edit(project.config.read_text()))
        report_lost_scheduled_run(at_start, Finding(code="run-lost", detail="it was killed"))
    counts = len(webhook.messages), len(new.messages)
    assert counts == ((0, 1) if told == "today's" else (1, 0))


def test_icechunk_is_silenced_only_while_a_store_is_in_use(tmp_path):
    script = """
import icechunk, sys
from store.repository.backend.repository import sole_writer
with sole_writer(sys.argv[1] + "/ours"):
    pass
print("the caller's turn", flush=True)
icechunk.local_filesystem_storage(sys.argv[1] + "/theirs")
"""
    command = [sys.executable, "-c", script, tmp_path]
    done = subprocess.run(command, text=True, stdout=subprocess.PIPE, stderr=subprocess.STDOUT)
    ours, theirs = done.stdout.split("the caller's turn")
    assert ours == ""
    assert "WARN" in theirs
