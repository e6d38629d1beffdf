import os
from pathlib import Path

import pytest


@pytest.fixture(scope="session")
def shared():
    """The folder of real SHOP models and series exports, which may not be copied into the project."""
    folder = os.environ.get("CASCADE_SIM_SHARED")
    if not folder or not Path(folder).is_dir():
        pytest.skip("CASCADE_SIM_SHARED does not name the folder of real files")
    return Path(folder)
