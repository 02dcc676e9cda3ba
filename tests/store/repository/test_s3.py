import uuid
from datetime import date

import boto3
import pytest
import xarray as xr
from moto.server import ThreadedMotoServer

import store
from jobs.config import load_config
from store.repository.location import storage_errors
from store.repository.pending import PendingCommit
from store.repository.snapshots import Snapshot
from store.repository.storage import open_repository
from tests.markets import turning_persistent
from tests.project import Project

SERIES = turning_persistent(400, 300)


@pytest.fixture(scope="module")
def endpoint():
    server = ThreadedMotoServer("127.0.0.1", 0, verbose=False)
    server.start()
    yield f"http://127.0.0.1:{server.get_host_and_port()[1]}"
    server.stop()


@pytest.fixture
def on_s3(project, endpoint, monkeypatch):
    environment = {
        "AWS_ENDPOINT_URL": endpoint,
        "AWS_ENDPOINT_URL_S3": endpoint,
        "AWS_ACCESS_KEY_ID": "dummy",
        "AWS_SECRET_ACCESS_KEY": "dummy",
        "AWS_REGION": "us-east-1",
        "AWS_EC2_METADATA_DISABLED": "true",
    }
    for name, value in environment.items():
        monkeypatch.setenv(name, value)
    monkeypatch.delenv("AWS_PROFILE", raising=False)
    bucket = uuid.uuid4().hex
    credentials = {"aws_access_key_id": "dummy", "aws_secret_access_key": "dummy"}
    client = boto3.client("s3", "us-east-1", endpoint_url=endpoint, **credentials)
    client.create_bucket(Bucket=bucket)
    return project.configure(store=f"s3://{bucket}/some/prefix").write("A", SERIES)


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


def test_a_store_without_its_refs_is_called_damaged(on_s3, endpoint):
    on_s3.run(SERIES.index[150])
    bucket = boto3.resource("s3", "us-east-1", endpoint_url=endpoint).Bucket(
        on_s3.store.split("/")[2]
    )
    for ref in bucket.objects.filter(Prefix="some/prefix/refs"):
        ref.delete()
    for command in ("status", "run"):
        assert "damaged" in on_s3.glks(command, status=1).stderr
