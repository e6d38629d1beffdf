"""Tunnels, along the tangent to their law   head at one end - head at the other = loss_factor x q |q|."""

from collections.abc import Mapping

import numpy as np

from cascade_sim.formulation.expression import Expression, total
from cascade_sim.formulation.linearisation import LinearisationPoint
from cascade_sim.formulation.program import BASIC, LinearProgram
from cascade_sim.model.series import Floats, Mask
from cascade_sim.model.watercourse import Tunnel, Watercourse

_STEEPEST = 1e3  # m3/s per m


def add_tunnel_flows(
    program: LinearProgram, point: LinearisationPoint, level_changes: Mapping[str, Expression]
) -> dict[str, Expression]:
    """q = q0 + opening / (2 loss_factor |q0|) x (the change in head at its first end - that at its other)

    q0 is the flow in the last run. The changes are those at the period's end, which is stable for any period.
    """
    flows = {}
    for name, tunnel in point.run.watercourse.tunnels.items():
        last_flow = point.run.flow(name)
        is_first_dry = _is_in_the_open(point, tunnel.from_, tunnel.from_sill)
        is_other_dry = _is_in_the_open(point, tunnel.to, tunnel.to_sill)
        # Nothing more can be drawn from a mouth that lies dry.
        high = np.where(is_first_dry, last_flow.clip(0), np.inf)
        low = np.where(is_other_dry, last_flow.clip(None, 0), -np.inf)
        is_stuck = (is_other_dry & (last_flow <= 1e-6)) | (is_first_dry & (last_flow >= -1e-6))
        ends = (tunnel.from_, 1.0 * ~is_first_dry), (tunnel.to, -1.0 * ~is_other_dry)
        drop = total(
            (level_changes[end] * sign for end, sign in ends if end and end in level_changes), program.periods
        )
        flows[name] = program.add_variables(("tunnel flow", name), low, high, basis=BASIC)
        dflow_dhead = _dflow_dhead(point, name, tunnel) * ~is_stuck
        program.add_equalities(("tunnel law", name), flows[name] - drop * dflow_dhead - last_flow)
    return flows


def loss_factor_to(watercourse: Watercourse, node: str | None, passed: tuple[str, ...] = ()) -> float:
    """The loss factor of all the tunnels between a junction and open water, as if they were one.

    Factors k add up along a tunnel. Side by side, their 1 / sqrt(k) do.
    """
    if node is None or node not in watercourse.junctions:
        return 0.0
    ways = [
        tunnel.loss_factor + loss_factor_to(watercourse, other, (*passed, node))
        for tunnel in watercourse.tunnels.values()
        for end, other in ((tunnel.from_, tunnel.to), (tunnel.to, tunnel.from_))
        if end == node and other not in passed
    ]
    with np.errstate(divide="ignore"):
        return float(np.sum(np.array(ways) ** -0.5) ** -2.0)


def _is_in_the_open(point: LinearisationPoint, end: str | None, sill: float | None) -> Mask:
    """Where a tunnel's mouth is not under water."""
    watercourse, periods = point.run.watercourse, len(point.hours)
    if end is None or end not in watercourse.reservoirs:
        return np.full(periods, end not in watercourse.junctions)
    reservoir = watercourse.reservoirs[end]
    if sill is None or sill <= reservoir.level_at(0):
        return np.zeros(periods, bool)
    return reservoir.level_at(point.volume(end)) < sill + 0.01


def _dflow_dhead(point: LinearisationPoint, name: str, tunnel: Tunnel) -> Floats:
    """A tangent at no flow would be upright, so the slope is taken at no less than a usual flow."""
    run, watercourse = point.run, point.run.watercourse
    flow, usual = abs(run.flow(name)), 1.0
    if not point.planned_flows:
        joined = set(watercourse.joined_to(tunnel.from_))
        plants = [plant for plant in watercourse.plants.values() if {plant.from_, plant.to} & joined]
        capacity = sum(min(unit.flow_range[1], 100) for plant in plants for unit in plant.units.values())
        usual = max(0.25 * capacity, usual)
    flow = np.maximum(flow, max(0.5 * flow.max(), usual))
    opening = np.nan_to_num(run.setting("tunnel_opening", name), nan=1.0)
    return opening / np.maximum(2 * tunnel.loss_factor * flow, 1 / _STEEPEST)
