"""Kill real runs at random moments, and check what they leave."""

import multiprocessing
import os
import shutil
import time
from collections import Counter
from pathlib import Path
from unittest import mock

import xarray as xr

from tests.jobs.night import doomed
from tests.markets import turning_persistent
from tests.project import Project
from tests.servers import Webhook

PHASES = {
    "night": ("jobs.night.night", "run_night"),
    "delivery": ("jobs.night.outcome", "deliver"),
    "migration": ("jobs.night.writing", "migrate"),
}
FORMAT_1 = Path(__file__).parents[2] / "store/repository/released/format-1-undelivered.zip"


def _project_with_news(folder, phase):
    """Return a project whose next night has messages for the target DOWN, and that night."""
    if phase == "migration":
        project = Project(folder)
        shutil.unpack_archive(FORMAT_1, folder)
        return project, "2016-09-21"
    targets = {"desk": "${DESK}", "down": "${DOWN}"}
    project = Project(folder, keep_days=0, alerts={"targets": targets})
    for seed in range(3):
        series = turning_persistent(1500, 400, seed=seed)
        project.write(f"M{seed}", series)
    for day in series.index[1497:1500]:  # Enough of them that the night frees one.
        project.run(day)
    return project, series.index[-1].date()


def kill_runs(folder, rng, trials, phase):
    """Count the states that killed runs left, and the messages that came twice."""
    context = multiprocessing.get_context("forkserver")
    context.set_forkserver_preload([doomed.__name__])
    with (
        Webhook() as desk,
        Webhook() as down,
        mock.patch.dict(os.environ, DESK=desk.target, DOWN=down.target),
    ):
        project, night = _project_with_news(folder, phase)
        shutil.copytree(project.store, folder / "before")

        def start():
            shutil.rmtree(project.store)
            shutil.copytree(folder / "before", project.store)
            down.requests.clear()
            ours, theirs = context.Pipe()
            arguments = project.config, night, dict(os.environ), PHASES[phase], theirs
            process = context.Process(target=doomed.run, args=arguments)
            process.start()
            assert ours.poll(120)
            ours.recv()
            return process, ours

        states = {"previous": _state(project)}
        process, pipe = start()
        began = time.monotonic()
        assert pipe.poll(120)
        duration = time.monotonic() - began
        process.join()
        states["new"] = _state(project)
        (message,) = down.messages

        left = Counter()
        for share in (rng.permutation(trials) + rng.random(trials)) / trials:
            process, pipe = start()
            time.sleep(share * duration)
            process.kill()
            process.join()
            cube, alerts = _state(project)
            (found,) = (n for n, (c, a) in states.items() if c.equals(cube) and a == alerts)
            was_upgraded = cube.format_version > states[found][0].format_version
            left["previous, migrated" if was_upgraded else found] += 1
            project.run(night)
            cube, alerts = _state(project)
            xr.testing.assert_identical(cube, states["new"][0])
            assert alerts == states["new"][1]
            assert down.messages in ([message], [message, message])
            left["messages repeated"] += len(down.messages) - 1
    return left


def _state(project):
    return project.cube(), project.alerts()
