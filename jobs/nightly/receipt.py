"""How a run shows its scheduler that it has spoken for itself. A crash also exits with 1."""

import os
from contextlib import suppress
from pathlib import Path

RECEIPT_VARIABLE = "GLKS_RECEIPT"


def leave_receipt() -> None:
    if path := os.environ.get(RECEIPT_VARIABLE):
        with suppress(OSError):
            Path(path).touch()
