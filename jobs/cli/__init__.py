"""The `glks` command: flags and printing only, in one module for each family of commands."""

from jobs.cli import (  # noqa: F401  They register their commands.
    changing,
    estimating,
    extracting,
    inspecting,
    running,
    starting,
    viewing,
)
from jobs.cli.base import app, main

__all__ = ["app", "main"]
