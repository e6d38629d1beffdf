"""What a strategy does along many paths, as a Dataset with a member for each."""

from dataclasses import dataclass

import numpy as np
import xarray as xr

from cascade_sim.checking.findings import TOLERANCES, figure
from cascade_sim.errors import counted
from cascade_sim.formulation.stage import Key
from cascade_sim.model.series import Floats
from cascade_sim.model.time import as_datetimes
from cascade_sim.model.variables import RESULT_FORMAT, VARIABLES
from optim.strategy.dataset import attributes, labelled, stage_coordinates
from optim.uncertainty.model import UncertaintyModel
from optim.uncertainty.paths import Paths, prices_along

BY_STAGE = {
    "energy_profit": "sales less purchases of energy",
    "reserve_profit": "sales of reserve capacity",
    "costs": "costs of starts, stops and transitions",
    "penalties": "penalties for artificial water, spill and broken limits",
}


@dataclass(frozen=True)
class Operation:
    """`courses` are by path and period, keyed as a stage's outputs; `money` is by path and stage."""

    courses: dict[Key, Floats]
    money: dict[str, Floats]
    start_volumes: Floats  # by path and lake
    end_worth: Floats


def as_simulation(uncertainty: UncertaintyModel, paths: Paths, operation: Operation) -> xr.Dataset:
    case, watercourse, courses, stages = (
        uncertainty.case,
        uncertainty.case.watercourse,
        operation.courses,
        uncertainty.stages,
    )
    nothing, prices = np.zeros((len(paths), len(stages.hours))), prices_along(uncertainty, paths)

    def gathered(kind: str, names: object) -> Floats:
        assert isinstance(names, dict)
        return np.reshape(
            [courses.get((kind, name), nothing).clip(0) for name in names], (-1, *nothing.shape)
        ).transpose(1, 2, 0)

    volume = np.concatenate(
        [operation.start_volumes[:, None], gathered("volume", watercourse.reservoirs)], axis=1
    )
    arrays = {
        "volume": volume,
        "level": np.stack(
            [
                reservoir.level_at(volume[..., k])
                for k, reservoir in enumerate(watercourse.reservoirs.values())
            ],
            axis=-1,
        ),
        "spill": gathered("spill", watercourse.reservoirs),
        "power": gathered("power", watercourse.units),
        "discharge": gathered("flow", watercourse.units),
        "pump_power": gathered("power", watercourse.pumps),
        "pump_flow": gathered("flow", watercourse.pumps),
        "gate_flow": gathered("flow", watercourse.gates),
    }
    if uncertainty.products:
        arrays["reserve"] = np.stack(
            [gathered(f"reserve:{name}", watercourse.machines) for name in uncertainty.products], axis=2
        )
    variables = {
        name: labelled(("member", *VARIABLES[name].dims), array, *VARIABLES[name][1:])
        for name, array in arrays.items()
    }
    money, by_stage = operation.money, ("member", "stage")
    variables |= {name: labelled(by_stage, money[name], "currency", text) for name, text in BY_STAGE.items()}
    profit = (money["energy_profit"] + money["reserve_profit"] - money["costs"]).sum(axis=1)
    artificial = np.add.reduceat(courses["artificial_water", ""].clip(0), stages.first[:-1], axis=1)
    variables |= {
        "profit": labelled(["member"], profit, "currency", "sales less purchases and costs"),
        "end_worth": labelled(
            ["member"], operation.end_worth, "currency", "worth of what is left at the end"
        ),
        "artificial_water": labelled(by_stage, artificial, "Mm3", "water that was needed and not there"),
        "price": labelled(("member", "time"), prices[..., 0], "currency/MWh", "energy price"),
        "reserve_price": labelled(
            ("member", "time", "product"), prices[..., 1:], "currency/MW/h", "reserve price"
        ),
        "stage_inflow": labelled((*by_stage, "source"), paths.inflow, "m3/s", "uncertain inflow"),
    }
    names = {
        "reservoir": watercourse.reservoirs,
        "unit": watercourse.units,
        "pump": watercourse.pumps,
        "gate": watercourse.gates,
        "machine": watercourse.machines,
    }
    coords = {
        dim: np.array(list(each), str)
        for dim, each in (names | {"product": uncertainty.products, "source": uncertainty.sources}).items()
    }
    edges = as_datetimes(case.horizon.edges)
    coords |= {"member": paths.labels, "time": edges[:-1], "instant": edges} | stage_coordinates(uncertainty)
    return xr.Dataset(variables, coords, attributes(uncertainty) | {"result_format": RESULT_FORMAT})


def penalty_warnings(simulation: xr.Dataset) -> list[str]:
    """Say where the simulated profit rests on water that is not there."""
    used, found = simulation["artificial_water"].sum("stage").values, []
    if count := int((used > TOLERANCES["Mm3"]).sum()):
        worst = simulation["artificial_water"].sum("member").argmax("stage")
        found.append(
            f"the strategy needs artificial water on {count} of "
            f"{counted(len(used), 'simulated path')}: up to "
            f"{figure(used.max())} Mm3, most of it in stage "
            f"{int(simulation['stage'][worst])}. There the limits cannot be kept"
        )
    penalties, profit = (abs(simulation[name].values).sum() / len(used) for name in ("penalties", "profit"))
    if penalties > 1e-4 * profit + 0.01:
        found.append(
            "penalties for artificial water, spill and broken limits come "
            f"to {penalties:,.0f} on the mean path. "
            "They are in the optimiser's own value and the water values, and not in the profit"
        )
    return found
