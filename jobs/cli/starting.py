"""Commands that set up a project: `demo` and `init`."""

from pathlib import Path
from typing import Annotated

import typer

from jobs.cli import flags
from jobs.cli.base import DEFAULT_CONFIG, command, finish_run


@command("demo")
def demo(folder: flags.Folder = Path("glks-demo")) -> int:
    """Run the whole job on real bundled prices, offline."""
    from jobs.cli.demo import run_demo

    return finish_run(run_demo(folder).run)


@command("init")
def init(
    folder: flags.Folder = Path(),
    preset: Annotated[str, typer.Option(help="starter, world or demo.")] = "starter",
    files: Annotated[
        str | None, typer.Option(metavar="GLOB", help="A file, folder or glob of prices to watch.")
    ] = None,
) -> None:
    """Write a commented config."""
    from jobs.cli.scaffold import write_project
    from jobs.terminal import say

    path = write_project(folder, preset, files)
    option = "" if path == DEFAULT_CONFIG else f" --config {path}"
    say(f"Wrote {path}. Check its markets and targets, then start with `glks run{option}`.")
