"""The `glks` command. Each command or family has its flags and its printing in one module.

`glks --help` imports all of these modules. To keep it quick, they import whatever needs NumPy or
pydantic inside the function that uses it.
"""

from jobs.cli import (  # noqa: F401  Importing a module registers its commands.
    alerts,
    check,
    estimate,
    imports,
    init,
    query,
    repairs,
    report,
    run,
    serve,
    status,
    track_record,
)
from jobs.cli.base import app, main

__all__ = ["app", "main"]
