"""What a strategy does along many paths, as a Dataset with a member for each."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import xarray as xr

from cascade_sim.toolkit.formulation import Key
from cascade_sim.toolkit.model import RESULT_FORMAT, VARIABLES, Floats, as_datetimes
from cascade_sim.toolkit.simulation import TOLERANCES, figure
from cascade_sim.toolkit.support import counted
from optim.strategy.dataset import case_attributes, labelled, stage_coordinates
from optim.uncertainty.model import UncertaintyModel
from optim.uncertainty.paths import Paths, prices_along

_MONEY_BY_STAGE = {
    "energy_profit": "sales less purchases of energy",
    "reserve_profit": "sales of reserve capacity",
    "costs": "costs of starts, stops and transitions",
    "penalties": "penalties for artificial water, spill and broken limits",
}
_BY_STAGE = ("member", "stage")


@dataclass(frozen=True)
class Operation:
    """What a policy did along some paths. Money is in the currency, by path and stage."""

    outputs: dict[Key, Floats]  # By path and period, keyed as a stage's outputs are.
    energy_profit: Floats
    reserve_profit: Floats
    costs: Floats
    penalties: Floats
    start_volumes: Floats  # Mm3, by path and reservoir.
    terminal_value: Floats  # By path.


def as_simulation(uncertainty: UncertaintyModel, paths: Paths, operation: Operation) -> xr.Dataset:
    prices = prices_along(uncertainty, paths)
    profit = (operation.energy_profit + operation.reserve_profit - operation.costs).sum(axis=1)
    artificial_by_period = operation.outputs["artificial_water", ""].clip(0)
    artificial = np.add.reduceat(artificial_by_period, uncertainty.stages.first_period[:-1], axis=1)
    variables = {
        name: labelled(("member", *VARIABLES[name].dims), array, *VARIABLES[name][1:])
        for name, array in _result_arrays(uncertainty, operation).items()
    }
    variables |= {
        name: labelled(_BY_STAGE, getattr(operation, name), "currency", text)
        for name, text in _MONEY_BY_STAGE.items()
    }
    variables |= {
        "profit": labelled(["member"], profit, "currency", "sales less purchases and costs"),
        "end_worth": labelled(
            ["member"], operation.terminal_value, "currency", "worth of what is left at the end"
        ),
        "artificial_water": labelled(_BY_STAGE, artificial, "Mm3", "water that was needed and not there"),
        "price": labelled(("member", "time"), prices[..., 0], "currency/MWh", "energy price"),
        "reserve_price": labelled(
            ("member", "time", "product"), prices[..., 1:], "currency/MW/h", "reserve price"
        ),
        "stage_inflow": labelled((*_BY_STAGE, "source"), paths.inflow, "m3/s", "uncertain inflow"),
    }
    attributes = case_attributes(uncertainty) | {"result_format": RESULT_FORMAT}
    return xr.Dataset(variables, _coordinates(uncertainty, paths), attributes)


def _result_arrays(uncertainty: UncertaintyModel, operation: Operation) -> dict[str, Floats]:
    """Return the variables that a simulator's result has too, by path, time and object."""
    watercourse = uncertainty.case.watercourse
    zeros = np.zeros((len(operation.start_volumes), len(uncertainty.stages.hours)))

    def stacked(kind: str, names: Iterable[str]) -> Floats:
        by_object = [operation.outputs.get((kind, name), zeros).clip(0) for name in names]
        return np.reshape(by_object, (-1, *zeros.shape)).transpose(1, 2, 0)

    volume = np.concatenate(
        [operation.start_volumes[:, None], stacked("volume", watercourse.reservoirs)], axis=1
    )
    levels = [
        reservoir.level_at(volume[..., k]) for k, reservoir in enumerate(watercourse.reservoirs.values())
    ]
    arrays = {
        "volume": volume,
        "level": np.stack(levels, axis=-1),
        "spill": stacked("spill", watercourse.reservoirs),
        "power": stacked("power", watercourse.units),
        "discharge": stacked("flow", watercourse.units),
        "pump_power": stacked("power", watercourse.pumps),
        "pump_flow": stacked("flow", watercourse.pumps),
        "gate_flow": stacked("flow", watercourse.gates),
    }
    if uncertainty.products:
        by_product = [stacked(f"reserve:{name}", watercourse.machines) for name in uncertainty.products]
        arrays["reserve"] = np.stack(by_product, axis=2)
    return arrays


def _coordinates(uncertainty: UncertaintyModel, paths: Paths) -> dict[str, object]:
    watercourse = uncertainty.case.watercourse
    names: dict[str, Iterable[str]] = {
        "reservoir": watercourse.reservoirs,
        "unit": watercourse.units,
        "pump": watercourse.pumps,
        "gate": watercourse.gates,
        "machine": watercourse.machines,
        "product": uncertainty.products,
        "source": uncertainty.sources,
    }
    edges = as_datetimes(uncertainty.case.horizon.edges)
    return {
        **{dim: np.array(list(each), str) for dim, each in names.items()},
        "member": paths.labels,
        "time": edges[:-1],
        "instant": edges,
        **stage_coordinates(uncertainty),
    }


def penalty_warnings(simulation: xr.Dataset) -> list[str]:
    """Say where the simulated profit rests on water that is not there."""
    warnings, artificial = [], simulation["artificial_water"]
    by_path = artificial.sum("stage").values
    if count := int((by_path > TOLERANCES["Mm3"]).sum()):
        worst_stage = int(simulation["stage"][artificial.sum("member").argmax("stage")])
        warnings.append(
            f"the strategy needs artificial water on {count} of {counted(len(by_path), 'simulated path')}: "
            f"up to {figure(by_path.max())} Mm3, most of it in stage {worst_stage}. "
            "There the limits cannot be kept"
        )
    mean_penalties = abs(simulation["penalties"].values).sum() / len(by_path)
    mean_profit = abs(simulation["profit"].values).sum() / len(by_path)
    if mean_penalties > 1e-4 * mean_profit + 0.01:
        warnings.append(
            f"penalties for artificial water, spill and broken limits come to {mean_penalties:,.0f} on the "
            "mean path. They are in the optimiser's own value and the water values, and not in the profit"
        )
    return warnings
