"""Starting Numba without SciPy's linear algebra, which takes a seventh of a whole `check` to import."""

import sys

from cascade_sim.engine.compiler import entry_point

_BLAS = "scipy.linalg.cython_blas"


@entry_point
def _nothing() -> None:
    pass


def start_numba() -> None:
    """Make the process's first compiled call, with SciPy's BLAS out of sight.

    At that call Numba looks for the BLAS, only to choose how it would compile np.convolve and np.correlate.
    SciPy is optional to Numba, and imports as usual afterwards. No other thread may be importing meanwhile,
    so this is for the command line, which has its process to itself.
    """
    if _BLAS in sys.modules:
        _nothing()
        return
    sys.modules[_BLAS] = None  # type: ignore[assignment]  # Python's way to say that a module is missing.
    try:
        _nothing()
    finally:
        del sys.modules[_BLAS]
