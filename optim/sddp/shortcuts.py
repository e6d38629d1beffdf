"""What a strategy's linear programs can do and the watercourse cannot, and what that is worth to it."""

import numpy as np
import xarray as xr

from cascade_sim.toolkit.model import Case, may_spill
from cascade_sim.toolkit.simulation import TOLERANCES, money
from cascade_sim.toolkit.support import listed

_LARGE_SHARE = 0.05  # of the path's sales and purchases


def shortcut_warnings(
    case: Case, on_path: xr.Dataset, on_all: xr.Dataset, schedule_value: float | None
) -> list[str]:
    """Set the strategy's own simulation of the case's path beside the schedule's value, if that is known."""
    causes = list(dict.fromkeys([*_shortcuts(case, on_path), *_shortcuts(case, on_all)]))
    cause = (
        f"it {listed(causes)}, which a real plan cannot"
        if causes
        else "it has no on and off, and keeps to mean heads"
    )
    if schedule_value is None:
        return [f"the strategy's value and water values are too high: {cause}"] * bool(causes)
    own_value = float(on_path["profit"].sum() + on_path["end_worth"].sum())
    excess, turnover = own_value - schedule_value, float(abs(on_path["energy_profit"]).sum())
    if excess <= (1 if causes else max(_LARGE_SHARE * turnover, 1)):
        return []
    own, less = (money(each, case.market.currency) for each in (own_value, excess))
    return [f"on this path the strategy counts on {own}, and its schedule is worth {less} less: {cause}"]


def _shortcuts(case: Case, simulation: xr.Dataset) -> list[str]:
    watercourse, found = case.watercourse, []

    def is_running(variable: str, dim: str, names: list[str]) -> np.ndarray:
        return simulation[variable].sel({dim: names}).sum(dim).values > TOLERANCES["m3/s"]

    for name, plant in watercourse.plants.items():
        if not plant.pumps:
            continue
        is_pumping, above = (
            is_running("pump_flow", "pump", list(plant.pumps)),
            watercourse.reservoir_reached(plant.from_),
        )
        if plant.units and (is_pumping & is_running("discharge", "unit", list(plant.units))).any():
            found.append(f"pumps and generates in one period at {name}")
        if (
            above
            and not may_spill(case, above)
            and (is_pumping & is_running("spill", "reservoir", [above])).any()
        ):
            found.append(f"pumps water over the spillway of {above}")
    return found
