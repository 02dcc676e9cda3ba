"""Kill real runs at random moments, and check what they leave."""

import shutil
import time
from collections import Counter

import xarray as xr

import store
from tests.markets import turning_persistent
from tests.project import Project, release
from tests.servers import Webhook


def kill_runs(folder, rng, trials):
    """Return how often a killed run left the previous night, and how often the new one."""
    with Webhook() as webhook:
        project = Project(folder, keep_days=0, alerts={"targets": {"desk": webhook.target}})
        for seed in range(3):
            series = turning_persistent(1500, 400, seed=seed)
            project.write(f"M{seed}", series)
        night = series.index[-1].date()
        for day in series.index[1497:1500]:  # Enough of them that the night frees one.
            project.run(day)
        shutil.copytree(project.store, folder / "before")
        nights = {"previous": (project.cube(), project.alerts())}

        def start():
            shutil.rmtree(project.store)
            shutil.copytree(folder / "before", project.store)
            webhook.requests.clear()
            process = project.prepare("run", "--as-of", night)
            release(process)
            return process

        with start() as process:
            began = time.monotonic()
            process.stdout.readline()
            duration = time.monotonic() - began
            process.communicate()
        nights["new"] = project.cube(), project.alerts()
        (message,) = webhook.messages

        left = Counter()
        for share in (rng.permutation(trials) + rng.random(trials)) / trials:
            with start() as process:
                time.sleep(share * duration)
                process.kill()
            found = (
                "new" if store.open_cube(project.store).date[-1].dt.date == night else "previous"
            )
            _assert_at(project, nights[found])
            left[found] += 1
            project.run(night)
            _assert_at(project, nights["new"])
            assert webhook.messages in ([message], [message, message])
    return left


def _assert_at(project, night):
    cube, alerts = night
    xr.testing.assert_identical(project.cube(), cube)
    assert project.alerts() == alerts
