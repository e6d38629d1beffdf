"""Each reservoir's water value by period: the dual of its water balance, with on and off as they are."""

from contextlib import suppress
from dataclasses import replace

import numpy as np
import xarray as xr

from cascade_sim.toolkit.formulation import MM3_PER_HOUR, OutOfTimeError, Solution, StoppingRule, solve
from cascade_sim.toolkit.model import Case, Floats, as_datetimes
from optim.milp.model import Model
from optim.milp.trust_regions import TRUST_REGION


def water_values(model: Model, solution: Solution, rule: StoppingRule) -> Floats:
    """Return what one more Mm3 of inflow would earn, by period and reservoir. NaN: time ran out."""
    names, duals = model.point.run.watercourse.reservoirs, solution.duals
    if duals is None or _has_steering_in(model, solution.values, duals):
        duals = _duals_in_money(model, solution.values, rule)
    if duals is None:
        return np.full((model.program.periods, len(names)), np.nan)
    return np.column_stack([-duals[model.water.balances.rows[name]] / MM3_PER_HOUR for name in names]) + 0.0


def labelled_water_values(case: Case, values: Floats | None) -> xr.DataArray | None:
    if values is None or np.isnan(values).all():
        return None
    coords = {"time": as_datetimes(case.horizon.edges[:-1]), "reservoir": list(case.watercourse.reservoirs)}
    attrs = {
        "units": f"{case.market.currency or 'currency'}/Mm3",
        "long_name": "water value",
        "timezone": case.horizon.timezone,
    }
    return xr.DataArray(values, coords, ("time", "reservoir"), "water_value", attrs)


def _has_steering_in(model: Model, values: Floats, duals: Floats) -> bool:
    """The prices on faults and on leaving a trust region only steer the search, and are no money."""
    blocks = (rows for (kind, _), rows in model.program.constraint_blocks if kind == TRUST_REGION)
    return model.program.fault_cost(values) > 1e-6 or any(duals[rows].any() for rows in blocks)


def _duals_in_money(model: Model, values: Floats, rule: StoppingRule) -> Floats | None:
    """Solve again with no trust region on the levels. The plan's faults are free, but may not grow."""
    program = model.program.copy()
    program.narrow(program.integers, *[values[program.integers].round()] * 2)
    on_faults = program.fault_penalties
    faults = np.flatnonzero(program.coefficients(on_faults)[0])
    program.narrow(faults, np.zeros(len(faults)), values[faults] * (1 + 1e-6) + 1e-9)
    steering = [*on_faults, *model.trust_penalties]
    program.penalties = [part for part in program.penalties if not any(part is each for each in steering)]
    program.ranked = {}
    with suppress(OutOfTimeError):
        if solution := solve(program, replace(rule, search_until=rule.deadline)):
            return solution.duals
    return None
