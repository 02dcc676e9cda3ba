import re
import time
from datetime import UTC, date, datetime

import pytest
import xarray as xr

import jobs
import store
from jobs.config import load_config
from store.repository.backend import s3, waiting
from store.repository.backend.failures import storage_errors
from store.repository.backend.repository import open_repository
from store.repository.pending import PendingCommit
from store.repository.snapshots import Snapshot
from tests.markets import turning_persistent
from tests.project import Project
from tests.s3 import CUT, ERROR, LOST, SILENT, Bucket, Fault, FaultyProxy, s3_at
from tests.servers import Reply, Webhook

SERIES = turning_persistent(400, 300)


@pytest.fixture(scope="module")
def proxy():
    with FaultyProxy() as proxy:
        yield proxy


@pytest.fixture
def bucket(proxy):
    proxy.arm(None)
    with s3_at(proxy.port):
        yield Bucket()
    proxy.arm(None)


@pytest.fixture
def on_s3(project, bucket):
    return project.configure(store=bucket.store).write("A", SERIES)


def test_the_same_job_runs_on_s3(on_s3, tmp_path, webhook):
    local = Project(tmp_path / "local").write("A", SERIES)
    on_s3.configure(keep_days=0, alerts={"targets": {"desk": webhook.target}})
    for project in (on_s3, local):
        for day in SERIES.index[[399, -2, -1]]:
            project.run(day)
    xr.testing.assert_identical(on_s3.cube(), local.cube())
    assert on_s3.alerts() == local.alerts()
    assert len(webhook.messages) == 1
    assert on_s3.cube(SERIES.index[-2].date()).sizes["date"] == 699
    with pytest.raises(ValueError, match="expired"):
        on_s3.cube(SERIES.index[399].date())


def test_of_two_machines_the_later_commit_is_refused(on_s3):
    on_s3.run(SERIES.index[399])
    settings = load_config(on_s3.config).settings.model_copy(update={"alert_window": 100})
    repository = open_repository(on_s3.store)
    elsewhere = PendingCommit(repository, Snapshot.of(repository.latest(), settings), settings)
    on_s3.run()
    with pytest.raises(store.StoreError, match="another run"), storage_errors(on_s3.store, "write"):
        elsewhere.commit("late", date.today(), "run", "")
    assert on_s3.cube().sizes["date"] == 700


def test_a_missing_bucket_is_named(on_s3):
    result = on_s3.configure(store="s3://no-such-bucket/x").run(status=1)
    assert "the bucket does not exist" in result.stderr


@pytest.mark.parametrize(
    ("status", "says", "message", "code"),
    [
        (301, "PermanentRedirect", "Use the specified endpoint", "wrong-region"),
        (400, "AuthorizationHeaderMalformed", "the region 'us-east-1' is wrong", "wrong-region"),
        (400, "ExpiredToken", "The provided token has expired", "credentials-expired"),
        (403, "AccessDenied", "Not on this prefix", "credentials-refused"),
        (403, "RequestTimeTooSkewed", "The difference is too large", ".*-RequestTimeTooSkewed"),
    ],
)
def test_an_error_from_s3_keeps_its_cause(status, says, message, code):
    with Webhook() as server, s3_at(server.port):
        body = f"<Error><Code>{says}</Code><Message>{message}.</Message></Error>"
        server.reply = Reply(status, body, {"Connection": "close"})
        with pytest.raises(store.StoreError, match=f"S3 says {says}: {message}") as raised:
            store.open_cube("s3://bucket/prefix")
    assert re.fullmatch(code, raised.value.code)


def test_a_silent_endpoint_fails_the_run_with_a_notice(on_s3, proxy, webhook):
    on_s3.configure(alerts={"targets": {"desk": webhook.target}})
    proxy.arm(Fault(SILENT))
    assert jobs.run(on_s3.config).outcome == "failed"
    (notice,) = webhook.messages
    assert "it gave no answer in time" in notice["message"]


def test_a_silent_listing_is_given_up_too(bucket, proxy):
    proxy.arm(Fault(SILENT))
    with pytest.raises(store.StoreError) as raised, storage_errors(bucket.store, "read"):
        s3.Files(bucket.store).names_in("snapshots")
    assert raised.value.code == "store-silent"


@pytest.mark.slow
def test_a_commit_that_may_yet_arrive_is_not_called_failed(on_s3, proxy):
    on_s3.run(SERIES.index[150])
    proxy.arm(Fault(SILENT, count=1, pattern="PUT .*branch.main"))
    assert "may have been saved" in on_s3.run(SERIES.index[151], status=3).stderr


@pytest.mark.slow
def test_freeing_space_may_outlast_the_limit_while_the_store_answers(on_s3, proxy, monkeypatch):
    on_s3.run(SERIES.index[150])
    history, moto = open_repository(on_s3.store).history, proxy.moto

    def slow_to_list(request, start_response):
        time.sleep(1.5 * ("chunks" in request["QUERY_STRING"]))
        return moto(request, start_response)

    monkeypatch.setattr(proxy, "moto", slow_to_list)
    monkeypatch.setattr(waiting, "REPLY_SECONDS", 1)
    monkeypatch.setattr(waiting, "SECONDS_AFTER_SILENCE", 1)
    assert history.garbage_collect(datetime.now(UTC)).chunks_deleted == 0
    monkeypatch.setattr(waiting, "LONG_CALL_SECONDS", 1)
    with pytest.raises(TimeoutError):
        history.garbage_collect(datetime.now(UTC))


def test_two_nights_on_s3_share_no_dask_key(on_s3):
    nights = []
    for factor in (1, 2):
        on_s3.write("A", SERIES[:150] * factor).run()
        nights.append(xr.open_dataset(on_s3.store, engine="glks", chunks={})["close"])
    assert float((nights[1] - nights[0]).max()) == SERIES[:150].max()


def test_a_new_store_needs_a_prefix(on_s3):
    bucket = on_s3.store.removesuffix("/some/prefix")
    assert (
        f"needs a prefix, as in {bucket}/glks" in on_s3.configure(store=bucket).run(status=1).stderr
    )


@pytest.mark.parametrize(
    "lost", ["refs/", "refs/branch.ledger/", "snapshots/", "manifests/", "chunks/"]
)
@pytest.mark.slow
def test_a_store_that_lost_files_is_called_damaged(on_s3, bucket, lost):
    on_s3.run(SERIES.index[150])
    for path in bucket.files():
        if path.startswith(lost):
            bucket.delete(path)
    head = bucket.files().get("refs/branch.main/ref.json")
    # Small chunks are kept in the manifests, so `status` and the ledger may need no other.
    for command in ("run", "check") if lost == "chunks/" else ("status", "run", "check"):
        assert "damaged" in on_s3.glks(command, status=1).stderr
    assert bucket.files().get("refs/branch.main/ref.json") == head


def test_lost_refs_are_not_taken_for_no_store_when_the_listing_fails(on_s3, bucket, proxy):
    on_s3.run(SERIES.index[150])
    bucket.delete("refs/branch.main/ref.json")
    proxy.arm(Fault(ERROR, pattern="list-type"))
    assert "cannot read the store" in on_s3.glks("status", status=1).stderr


@pytest.mark.parametrize("folder", ["snapshots", "manifests", "chunks"])
@pytest.mark.slow
def test_a_failed_read_is_neither_an_empty_store_nor_damage(on_s3, proxy, folder):
    on_s3.run(SERIES.index[150])
    proxy.arm(Fault(CUT, pattern=f"GET .*/{folder}/"))
    with pytest.raises(store.StoreError, match="cannot read the store"):
        on_s3.cube()
    said = on_s3.glks("check", status=1).output
    assert "cannot read the store" in said
    assert "damaged" not in said.lower()


def test_a_commit_whose_reply_is_lost_still_counts(on_s3, proxy):
    on_s3.run(SERIES.index[150])
    proxy.arm(Fault(LOST, count=1, pattern="PUT .*branch.main"))
    on_s3.run(SERIES.index[151])
    assert proxy.failed
    assert on_s3.last_run()["new_closes"] == 1


@pytest.mark.parametrize("command", [["run"], ["rename", "A", "B"]], ids=["run", "repair"])
@pytest.mark.slow
def test_a_commit_that_cannot_be_confirmed_is_not_called_failed(on_s3, proxy, command):
    on_s3.run(SERIES.index[150])
    before = on_s3.cube()
    proxy.arm(Fault(LOST, start="PUT .*branch.main"))
    assert "may have been saved" in on_s3.glks(*command, status=3).stderr
    proxy.arm(None)
    assert not on_s3.cube().equals(before)


@pytest.mark.slow
def test_stray_files_on_s3_stop_nothing(on_s3, bucket):
    on_s3.configure(keep_days=0).run(SERIES.index[150])
    for folder in ("", "refs/", "refs/branch.main/", "snapshots/", "chunks/", "manifests/"):
        bucket.put(f"{folder}.DS_Store", b"icons")
    for day in SERIES.index[151:154]:
        on_s3.run(day)
    assert "All is well" in on_s3.glks("check").stdout
    with pytest.raises(ValueError, match="expired"):
        on_s3.cube(SERIES.index[150].date())
