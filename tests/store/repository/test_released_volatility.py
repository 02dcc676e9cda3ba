"""A volatility that a release stored gains its changes of roughness with the next run.

To have a release write its archive: `python -m tests.store.repository.test_released_volatility
COMMIT FORMAT`. Never rewrite one. Each ends some months after the series became smoother.
"""

import json
import shutil
import sys
import tempfile
from pathlib import Path

import pytest

from benchmarks.speed.timing import release
from tests.project import Project, assert_cube_follows_from_its_closes
from tests.servers import Webhook
from tests.store.repository.troubles import RELEASED
from tests.variances import shifting

STORED_THROUGH = "2018-08-01"
CONFIG = """
store = "data"
windows = [252]
alerts.targets.desk = "${DESK}"
markets.RV = { file = "rv.csv", kind = "volatility" }
"""


@pytest.mark.parametrize("version", [1, 2, 3])
def test_it_is_added_in_silence_and_later_changes_are_told(version, tmp_path, monkeypatch, webhook):
    project = Project(tmp_path)
    shutil.unpack_archive(RELEASED / f"format-{version}-volatility.tar.xz", tmp_path)
    monkeypatch.setenv("DESK", webhook.target)
    assert [alert["onset"] for alert in project.alerts()] == [None]

    project.run(STORED_THROUGH)
    if version > 1:  # The first release had another method, so its stores are fitted again anyway.
        assert project.last_run()["cells_computed"] == 0
    (entry,) = json.loads(project.glks("alerts", "--roughness", "--json").stdout)
    assert (entry["roughness_change"], entry["historical"]) == ("smoother", True)
    assert webhook.messages == []
    assert_cube_follows_from_its_closes(project.cube())

    project.run("2020-06-01")
    assert sum(message["message"].count("RV became") for message in webhook.messages) == 1
    assert_cube_follows_from_its_closes(project.cube())


def main(commit, version):
    with tempfile.TemporaryDirectory() as name, Webhook() as desk:
        folder = Path(name, "project")
        folder.mkdir()
        (folder / "glks.toml").write_text(CONFIG)
        series = shifting((620, 0.05), (560, 0.4), (240, 0.05))
        series.rename("RV").to_csv(folder / "rv.csv", float_format="%.5g")
        arguments = ["run", "--config", folder / "glks.toml", "--as-of", STORED_THROUGH]
        release(commit).glks(*arguments, env={"DESK": desk.target, "XDG_CACHE_HOME": name})
        shutil.make_archive(str(RELEASED / f"format-{version}-volatility"), "xztar", folder)


if __name__ == "__main__":
    main(*sys.argv[1:])
