"""From a solution to a schedule."""

from typing import Any

import numpy as np
import xarray as xr

from cascade_sim.engine.labelling import as_variable, labelled, with_reserves
from cascade_sim.engine.run import Run
from cascade_sim.engine.running import run_case
from cascade_sim.model.base import ReadOnly
from cascade_sim.model.case import Case
from cascade_sim.model.schedule import Schedule as CaseSchedule
from cascade_sim.model.series import Floats, PerPeriod
from cascade_sim.model.time import as_datetimes
from cascade_sim.planning.state import end_state
from optim.milp.model import Model

# By variable and name, a value for each period. A reserve's variable is "reserve:" and its product.
Schedule = dict[str, dict[str, Floats]]

_DUST = 1e-5
_FOLLOWED = ("power", "discharge", "pump_power", "pump_flow", "gate_flow")


def _clean(values: Floats) -> Floats:
    return np.where(values < _DUST, 0.0, values)


def _gates(model: Model, values: Floats) -> dict[str, Floats]:
    run = model.point.run
    flows = {name: _clean(model.water.flows[name].value(values)) for name in run.watercourse.gates}
    return {
        name: np.where(np.isnan(run.setting("gate_opening", name)), flow, np.nan)
        for name, flow in flows.items()
    }


def flow_orders(model: Model, values: Floats) -> Schedule:
    watercourse = model.point.run.watercourse
    orders = {name: _clean(running.order.value(values)) for name, running in model.machines.items()}
    sides = {"discharge": list(watercourse.units), "pump_flow": list(watercourse.pumps)}
    return {key: {name: orders[name] for name in names} for key, names in sides.items()} | {
        "gate_flow": _gates(model, values)
    }


def power_orders(model: Model, values: Floats, powers: dict[str, Floats], run: Run) -> Schedule:
    """Return `powers` within the machines' ranges, with the solution's flows and volumes as claims."""
    watercourse = run.watercourse
    schedule: Schedule = {key: {} for key in _FOLLOWED[:4]} | {"gate_flow": _gates(model, values)}
    for product, held in model.reserves.held.items():
        schedule[f"reserve:{product}"] = {name: _clean(mw.value(values)) for name, mw in held.items()}
    for name, running in model.machines.items():
        machine, is_unit = watercourse.machines[name], name in watercourse.units
        power, order = powers[name], _clean(running.order.value(values))
        rooms = (model.reserves.rooms.get((name, direction)) for direction in ("up", "down"))
        up, down = (0.0 if room is None else room.value(values).clip(0) for room in rooms)
        more, less = (up, down) if is_unit else (down, up)
        for zone, state in zip(machine.zones, running.zones, strict=True):
            within = np.minimum(np.maximum(power, zone.min_power + less), zone.max_power - more)
            power = np.where(state.value(values) > 1 - 1e-6, within, power)
        schedule["power" if is_unit else "pump_power"][name] = np.where(
            order > 0, np.maximum(power, _DUST), 0.0
        )
        # The formulation knows a ramp's water only roughly, so there that of their run is claimed.
        flow = run.flow(name) if machine.ramp_time.seconds else model.water.flows[name].value(values)
        schedule["discharge" if is_unit else "pump_flow"][name] = _clean(flow)
    schedule["volume"] = {name: volume.value(values).clip(0) for name, volume in model.water.volumes.items()}
    return schedule


def joined(parts: list[Schedule]) -> Schedule:
    """One after the other. What a part does not name is 0 in it."""
    blanks = [np.zeros(len(next(iter(part["volume"].values())))) for part in parts]
    return {
        key: {
            name: np.concatenate(
                [part[key].get(name, blank) for part, blank in zip(parts, blanks, strict=True)]
            )
            for name in dict.fromkeys(name for part in parts for name in part[key])
        }
        for key in parts[0]
    }


def case_under(case: Case, schedule: Schedule) -> Case:
    """Put a schedule in a case, whose openings stay. Both are sound, so nothing is validated."""
    named = {
        key: ReadOnly({name: PerPeriod(values) for name, values in each.items()})
        for key, each in schedule.items()
    }
    sections: dict[str, Any] = {key: named[key] for key in _FOLLOWED if key in named}
    held = {key.removeprefix("reserve:"): each for key, each in named.items() if ":" in key}
    sections["reserve"] = ReadOnly(held)
    sections |= {key: getattr(case.schedule, key) for key in ("gate_opening", "tunnel_opening")}
    return case.model_copy(update={"schedule": CaseSchedule.model_construct(None, **sections)})


def simulated(case: Case, schedule: Schedule) -> Run:
    case = case_under(case, schedule)
    return run_case(case)


def first_periods(schedule: Schedule, count: int) -> Schedule:
    return {key: {name: values[:count] for name, values in named.items()} for key, named in schedule.items()}


def left_by(case: Case, schedule: Schedule) -> dict[str, Any]:
    """The state at the end, as a case's `initial`."""
    return end_state(labelled(simulated(case, schedule))).initial.model_dump(
        mode="json", exclude_defaults=True
    )


def as_dataset(case: Case, schedule: Schedule) -> xr.Dataset:
    time, watercourse = case.horizon, case.watercourse
    edges, nothing = as_datetimes(time.edges), np.full(len(time.edges) - 1, np.nan)
    names = {
        "reservoir": watercourse.reservoirs,
        "unit": watercourse.units,
        "pump": watercourse.pumps,
        "gate": watercourse.gates,
    }
    coords = {"time": edges[:-1], "instant": edges} | {
        dim: np.array(list(each), str) for dim, each in names.items()
    }
    columns = {key: list(schedule[key].values()) for key in _FOLLOWED}
    columns["volume"] = [
        np.r_[case.start_volumes[name], values] for name, values in schedule["volume"].items()
    ]
    if openings := case.schedule.gate_opening:
        columns["gate_opening"] = [
            openings[n].timeline(time).means(time.edges) if n in openings else nothing
            for n in watercourse.gates
        ]
    variables = {
        key: as_variable(key, np.reshape(each, (len(each), len(nothing) + (key == "volume"))).T)
        for key, each in columns.items()
    }
    dataset = xr.Dataset(variables, coords, {"timezone": time.timezone})
    return with_reserves(dataset, case_under(case, schedule))
