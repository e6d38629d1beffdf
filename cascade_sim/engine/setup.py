"""Preparing a case for the kernel: all that stays the same from one run to the next."""

import weakref
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from cascade_sim.engine.balance import WaterBalance
from cascade_sim.engine.grid import Grid, as_resolution, as_step, interval_count
from cascade_sim.engine.kernel.records import FLOW, POWER, Inputs
from cascade_sim.engine.packing import Packed, pack
from cascade_sim.engine.packing.transit import empty_rivers
from cascade_sim.engine.settings import Settings, judged_edges
from cascade_sim.errors import InputError, listed
from cascade_sim.model.case import Case
from cascade_sim.model.schedule import Follow
from cascade_sim.model.time import Duration, Instants

LARGEST_OUTPUT = 4e9  # bytes


@dataclass
class Setup:
    """What stays the same from one run to the next. Its users may keep more such things in `kept`."""

    settings: Settings
    grid: Grid
    start: Packed
    inputs: Inputs
    balance: WaterBalance
    warnings: list[str]
    kept: dict[str, Any] = field(default_factory=dict)

    def following(self, follow: Follow, every_step: bool = False) -> Inputs:
        if follow not in ("power", "discharge"):
            raise InputError(f'follow is "power" or "discharge", found "{follow}"')
        return self.inputs._replace(follow=POWER if follow == "power" else FLOW, every_step=bool(every_step))


# A case is frozen, so what was derived from it holds for as long as it lives.
_setups: dict[int, dict[tuple[float, Duration | None, bool], Setup]] = {}
_SETUPS_PER_CASE = 4


def prepare(
    case: Case, step: object = "10s", resolution: object = None, *, at_changes: bool = False
) -> Setup:
    """Pack a case. With `at_changes`, each period and change of schedule or limit is an output edge."""
    key = as_step(step), as_resolution(resolution), at_changes
    if id(case) not in _setups:
        _setups[id(case)] = {}
        weakref.finalize(case, _setups.pop, id(case), None)
    known = _setups[id(case)]
    if (setup := known.get(key)) is None:
        if len(known) >= _SETUPS_PER_CASE:
            known.clear()
        setup = known[key] = _new_setup(case, *key)
    return setup


def _new_setup(case: Case, step: float, resolution: Duration | None, at_changes: bool) -> Setup:
    time = case.horizon
    _refuse_oversize(case, interval_count(time, resolution))
    output = time.edges if resolution is None else time.divided((resolution,))
    Grid.through(time.edges, time.edges, step)  # Refuses too many steps before the series are laid out.
    settings = Settings(case)
    if at_changes:
        output = np.union1d(output, judged_edges(case, settings.order_edges))
    return set_up(case, settings, output, step)


def set_up(case: Case, settings: Settings, output: Instants, step: float) -> Setup:
    grid = Grid.through(settings.edges, output, step)
    start = pack(case, settings, grid.step)
    plants, warnings = start.plants.records, [*case.notes, *empty_rivers(case, start.layout)]
    uncertain = case.uncertainty.inflow.sources if case.uncertainty and case.uncertainty.inflow else []
    if dry := [name for name in uncertain if name not in case.inflow]:
        warnings.append(
            f"only the uncertainty gives inflow to {listed(dry)}, so this run has none there; give inflow too"
        )
    if settings.misdated:
        warnings.append(
            f"the times of {listed(settings.misdated)} lie far outside the case; check their dates"
        )
    inputs = Inputs(
        settings.table,
        grid.steps_at(grid.segments[1:]),
        np.searchsorted(grid.settings, grid.segments[:-1], side="right") - 1,
        np.searchsorted(grid.output, grid.segments[:-1], side="right") - 1,
        np.diff(grid.steps_at(grid.output)),
        grid.step,
        POWER,
        settings.column("price"),
        bool((plants["needs_dispatch"] * plants["cluster"]).any()),
    )
    return Setup(settings, grid, start, inputs, WaterBalance(start), warnings)


def _refuse_oversize(case: Case, intervals: int) -> None:
    watercourse = case.watercourse
    nodes = (
        len(watercourse.reservoirs)
        + len(watercourse.rivers)
        + len(watercourse.creek_intakes)
        + len(watercourse.junctions)
    )
    arcs = 2 * len(watercourse.plants) + len(watercourse.gates) + len(watercourse.tunnels)
    size = 8 * intervals * (10 * len(watercourse.machines) + 8 * nodes + arcs + 8)
    if size > LARGEST_OUTPUT:
        raise InputError(
            f"the result would have {intervals:,} intervals and take {size / 1e9:,.1f} GB, and the limit is "
            f"{LARGEST_OUTPUT / 1e9:g} GB; take a coarser resolution or a shorter horizon"
        )
