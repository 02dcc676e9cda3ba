"""The `glks` command: flags and printing only, in one module for each family of commands."""

from jobs.cli import changing, estimating, inspecting, running, starting, viewing  # noqa: F401  They register.
from jobs.cli.base import app, main

__all__ = ["app", "main"]
