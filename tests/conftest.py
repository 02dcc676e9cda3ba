import os
from pathlib import Path

import pytest


@pytest.fixture(scope="session")
def reference_data():
    """The folder of vendors' files and the paper's tables, which the project may not ship."""
    folder = os.environ.get("GLKS_REFERENCE_DATA")
    if not folder:
        pytest.skip("GLKS_REFERENCE_DATA is not set")
    return Path(folder)
