"""Calling HiGHS, which reports a failure in a status and carries on."""

from typing import Any, NamedTuple, TypeAlias

import highspy
import numpy as np
from scipy import sparse

from cascade_sim.model.series import Floats

Highs: TypeAlias = Any  # highspy has no annotations in all the versions that we allow.

# A way of pricing in the dual simplex method. The default, steepest edge, first works out a weight for each
# row of the basis, which with long chains of volumes takes far longer than the solve.
DEVEX = 1
_BY_COLUMN, _MINIMISE = 1, 1
_STATUS = highspy.HighsModelStatus
_FEASIBLE = 2  # As HiGHS gives a solution's status.
_INTEGER_TOLERANCE = 1e-6
_FEW_INTEGERS = 250
# With few integers, branching is quicker than these. Older versions of HiGHS cannot switch them all off.
_SUB_MIP_SEARCHES = (
    "mip_heuristic_run_rins",
    "mip_heuristic_run_rens",
    "mip_heuristic_run_root_reduced_cost",
)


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


def is_fractional(values: Floats) -> np.ndarray:
    return abs(values - values.round()) > _INTEGER_TOLERANCE


def make_integer(highs: Highs, variables: np.ndarray, with_sub_searches: bool = True) -> None:
    kinds = np.full(len(variables), np.uint8(highspy.HighsVarType.kInteger))
    checked(
        highs.changeColsIntegrality(len(variables), variables.astype(np.int32), kinds), "add the integers"
    )
    with_sub_searches &= len(variables) > _FEW_INTEGERS
    for option in ("mip_allow_restart", *(() if with_sub_searches else _SUB_MIP_SEARCHES)):
        if highs.getOptionType(option)[0] == highspy.HighsStatus.kOk:
            set_options(highs, **{option: False})


def run_solver(highs: Highs) -> Floats | None:
    """Return the variables' values, or None if the solver failed or found no solution."""
    if highs.run() == highspy.HighsStatus.kError:
        return None
    status = highs.getModelStatus()
    was_stopped = status in (_STATUS.kTimeLimit, _STATUS.kSolutionLimit)
    if status == _STATUS.kOptimal or (was_stopped and highs.getInfo().primal_solution_status == _FEASIBLE):
        return np.array(highs.getSolution().col_value)
    return None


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
