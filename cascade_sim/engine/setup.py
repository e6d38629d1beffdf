"""Preparing a case for the kernel: all that stays the same from one run to the next."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from cascade_sim.engine.balance import WaterBalance
from cascade_sim.engine.grid import Grid, as_resolution, as_step, edges_asked, interval_count
from cascade_sim.engine.kernel.records import FLOW, POWER, Inputs
from cascade_sim.engine.packing import Packed
from cascade_sim.engine.settings import Settings, judged_edges, settings_of
from cascade_sim.engine.start import start_of
from cascade_sim.errors import InputError, listed
from cascade_sim.model.caching import cached_by_identity
from cascade_sim.model.case import Case
from cascade_sim.model.schedule import Follow
from cascade_sim.model.time import Duration, Instants, with_instants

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


def prepare(
    case: Case, step: object = "10s", resolution: object = None, *, at_changes: bool = False
) -> Setup:
    """Pack a case. With `at_changes`, each period and change of schedule or limit is an output edge."""
    return _prepared(case, step=as_step(step), resolution=as_resolution(resolution), at_changes=at_changes)


@cached_by_identity
def _prepared(case: Case, *, step: float, resolution: Duration | None, at_changes: bool) -> Setup:
    time = case.horizon
    _refuse_oversize(case, interval_count(time, resolution))
    output = edges_asked(time, resolution)
    Grid.through(time.edges, time.edges, step)  # Refuses too many steps before the series are laid out.
    settings = settings_of(case)
    if at_changes:
        output = with_instants(judged_edges(case, settings.order_edges), output)
    return set_up(case, settings, output, step)


def set_up(case: Case, settings: Settings, output: Instants, step: float) -> Setup:
    grid = Grid.through(settings.edges, output, step)
    start = start_of(case, settings, grid.step)
    plants, warnings = start.packed.plants.records, [*case.notes, *start.warnings]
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
        settings=settings.table,
        **_segments(grid),
        step=grid.step,
        follow=POWER,
        price_column=settings.column("price"),
        dispatch_needs_heads=bool((plants["needs_dispatch"] * plants["cluster"]).any()),
    )
    return Setup(settings, grid, start.packed, inputs, start.balance, warnings)


def with_output(setup: Setup, output: Instants) -> Setup:
    """The same segments and steps in other intervals, whose edges must be among those of the segments."""
    grid = replace(setup.grid, output=output)
    return replace(setup, grid=grid, inputs=setup.inputs._replace(**_segments(grid)), kept={})


def _segments(grid: Grid) -> dict[str, Any]:
    def row_among(edges: Instants) -> Instants:
        if len(edges) == len(grid.segments):
            return np.arange(len(edges) - 1, dtype=np.int64)
        return np.searchsorted(edges, grid.segments[:-1], side="right") - 1

    return {
        "end_step": grid.steps_at(grid.segments[1:]),
        "setting_row": row_among(grid.settings),
        "output_row": row_among(grid.output),
        "output_steps": np.diff(grid.steps_at(grid.output)),
    }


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
