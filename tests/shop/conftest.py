import textwrap

import pytest
from shop.helpers import VALLEY

from cascade_sim.formats.case_file import load


@pytest.fixture
def written(tmp_path):
    def write(text):
        path = tmp_path / f"file{len(list(tmp_path.iterdir())) + 1}.txt"
        path.write_text(textwrap.dedent(text).lstrip("\n"), encoding="utf-8")
        return path

    return write


@pytest.fixture
def valley(written):
    """Load the valley with overlays given as text."""
    return lambda *overlays, base=VALLEY: load(base, *map(written, overlays))
