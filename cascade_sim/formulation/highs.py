"""Calling HiGHS, which reports a failure in a status and carries on."""

from typing import Any, NamedTuple, TypeAlias

import highspy
import numpy as np
from scipy import sparse

from cascade_sim.model.series import Floats

Highs: TypeAlias = Any  # highspy has no annotations in all the versions that we allow.

_BY_COLUMN, _MINIMISE = 1, 1


def checked(status: highspy.HighsStatus, what: str) -> None:
    """Raise an error if a call failed. `what` says what HiGHS was to do, as in "add the cuts"."""
    if status == highspy.HighsStatus.kError:
        raise ArithmeticError(
            f"the solver could not {what}. The likely cause is figures of very different sizes in the case"
        )


def set_options(highs: Highs, **options: bool | float | str) -> None:
    for name, value in options.items():
        checked(highs.setOptionValue(name, value), f"set its option {name}")


def set_bounds(highs: Highs, variables: np.ndarray, low: Floats, high: Floats) -> None:
    checked(highs.changeColsBounds(len(variables), variables.astype(np.int32), low, high), "change bounds")


class Matrix(NamedTuple):
    """The constraints: the matrix, and the least and greatest value of each column and of each row."""

    entries: sparse.csc_array
    columns: Floats
    rows: Floats

    def in_highs(self, costs: Floats, offset: float = 0.0) -> Highs:
        """Return HiGHS, set to minimise these costs."""
        highs, entries, (height, width) = highspy.Highs(), self.entries, self.entries.shape
        set_options(highs, output_flag=False)
        status = highs.passModel(
            *(width, height, entries.nnz, _BY_COLUMN, _MINIMISE, offset, costs, *self.columns, *self.rows),
            *(entries.indptr, entries.indices, entries.data, np.zeros(width, np.int32)),
        )
        checked(status, "take the problem")
        return highs
