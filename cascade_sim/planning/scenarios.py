"""One path of a strategy's simulation as a case of its own."""

import json
import os
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from cascade_sim.errors import InputError
from cascade_sim.formats.arguments import PathLike
from cascade_sim.formats.results import open_netcdf
from cascade_sim.formats.schedules import with_schedule
from cascade_sim.model.case import Case
from cascade_sim.model.series import Sampled
from cascade_sim.model.time import as_instants
from cascade_sim.model.window import window
from cascade_sim.planning.state import by_name

if TYPE_CHECKING:
    from cascade_sim.planning.optimising import Plan

_ZERO_TOLERANCE = 1e-6


def scenario(simulation: "xr.Dataset | Plan | PathLike", member: int, stage: int | None = None) -> Case:
    """Make a case of one path of a strategy's simulation, so that the simulator can check it.

    Parameters
    ----------
    simulation : xarray.Dataset, Plan or path
        `plan.simulation` of SDP or SDDP, the plan itself, or the netCDF file that it was saved as.
    member : int
        The path, by its label along `member`.
    stage : int, optional
        One stage, by its label along `stage`. By default the whole path.

    Returns
    -------
    Case
        With the path's prices (currency/MWh), inflow (m3/s), start volumes (Mm3) and schedule.

    Examples
    --------
    >>> import cascade_sim as cs
    >>> case = cs.example("maudal").updated({"time.duration": "2w"})
    >>> plan = cs.optimise(case, "sddp", iterations=2, paths=2, workers=1)
    >>> first = int(plan.simulation["member"][0])
    >>> week = cs.scenario(plan.simulation, first, stage=1)
    >>> (week.horizon.last - week.horizon.first) // 3600
    168
    >>> report = cs.check(week)
    """
    if isinstance(simulation, str | os.PathLike):
        simulation = open_netcdf(Path(simulation))
    simulation = getattr(simulation, "simulation", simulation)
    if (
        not isinstance(simulation, xr.Dataset)
        or "stage_inflow" not in simulation
        or "case" not in simulation.attrs
        or not {"member", "stage", "time"} <= set(simulation.dims)
    ):
        raise InputError("expected a strategy's whole simulation, as sdp and sddp give it in plan.simulation")
    for dim, label in (("member", member), ("stage", stage)):
        if (label is not None or dim == "member") and label not in (
            labels := simulation[dim].values.tolist()
        ):
            raise InputError(f"there is no {dim} {label}; they run from {labels[0]} to {labels[-1]}")
    path, case = simulation.sel(member=member, drop=True), Case(**json.loads(simulation.attrs["case"]))
    time, starts = case.horizon, as_instants(path["stage_start"].values)
    products = path["reserve_price"].transpose("product", "time")
    reserves = {str(row["product"].item()): {"price": row.values} for row in products}
    inflow = {
        str(row["source"].item()): Sampled(starts, row.values, time.last) for row in path["stage_inflow"].T
    }
    case = case.updated({"market": {"price": path["price"].values, "reserves": reserves}, "inflow": inflow})
    # At a steady flow the power moves with the head, and would leave the range at whose end it runs.
    powers = ("power", "pump_power") if simulation.attrs.get("follow") == "power" else ()
    schedule = path[
        [key for key in (*powers, "discharge", "pump_flow", "gate_flow", "reserve") if key in path]
    ]
    by_opening = list(case.schedule.gate_opening)
    schedule = (
        schedule.where(schedule > _ZERO_TOLERANCE, 0).drop_sel(gate=by_opening).assign(volume=path["volume"])
    )
    case = with_schedule(
        case.replaced(schedule={"tunnel_opening": case.schedule.tunnel_opening}), schedule
    ).updated({"schedule": {"gate_opening": case.schedule.gate_opening}})
    span = time.first, time.last
    if stage is not None:
        span = tuple(
            as_instants(
                np.array([path[key].sel(stage=stage).values for key in ("stage_start", "stage_end")])
            ).tolist()
        )
    period = int(np.searchsorted(time.edges, span[0]))
    position = simulation["member"].values.tolist().index(member)
    if period:
        initial = _running(path, period - 1)
    elif position and simulation.attrs.get("consecutive"):
        initial = _running(simulation.isel(member=position - 1), -1)
    else:
        initial = case.initial.model_dump(exclude={"level"}, exclude_defaults=True)
    volumes = by_name(_zero_if_tiny(path["volume"].isel(instant=period)))
    return window(case, *span, initial | {"volume": volumes})


def _running(path: xr.Dataset, period: int) -> dict[str, Any]:
    def merged(*keys: str) -> dict[str, float]:
        arrays = (_zero_if_tiny(path[key].isel(time=period)) for key in keys)
        return {name: value for array in arrays for name, value in by_name(array).items()}

    return {"flow": merged("discharge", "pump_flow", "gate_flow"), "power": merged("power", "pump_power")}


def _zero_if_tiny(array: xr.DataArray) -> xr.DataArray:
    return array.where(array > _ZERO_TOLERANCE, 0)
