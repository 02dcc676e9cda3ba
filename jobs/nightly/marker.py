"""The marker file, which tells the scheduler that a run has reported its own outcome.

The exit status cannot tell it that, because both a crash and a reported failure exit with 1.
"""

import os
from contextlib import suppress
from pathlib import Path

# Holds the marker's path. A scheduler that was started before an upgrade still sets this name.
MARKER_VARIABLE = "GLKS_RECEIPT"


def mark_reported() -> None:
    """Create the marker file, if a scheduler started this run."""
    if path := os.environ.get(MARKER_VARIABLE):
        with suppress(OSError):
            Path(path).touch()
