"""The grid of volumes, and how fine a one a case can afford."""

import numpy as np

from cascade_sim.toolkit.model import Floats
from cascade_sim.toolkit.support import InputError
from optim.sdp.dispatch import modes_of
from optim.sdp.periods import PeriodData
from optim.uncertainty.model import UncertaintyModel

# Every grid has these even volumes, between which the convergence of the water values is measured.
COARSE_VOLUMES = 21
_DEFAULT_COUNTS = range(201, 1002, 20)
_USUAL_WORK, _MOST_WORK = 3e8, 5e11  # Evaluations in a backward pass.
_MOST_MODES, _MOST_BYTES = 256, 2e9
_BREAKPOINTS_PER_MACHINE = 12
_MOST_LIMIT_VOLUMES = 60


def has_negative_prices(uncertainty: UncertaintyModel) -> bool:
    return any(
        np.outer(nodes[:, 0], uncertainty.profiles[uncertainty.stages.periods(stage), 0]).min() < 0
        for stage, nodes in enumerate(uncertainty.price.values)
    )


def affordable_volume_count(period_data: PeriodData, commitments: int, asked: int | None) -> int:
    """Refuse a case that is too large, and by default take as many even volumes as a few seconds allow."""
    uncertainty = period_data.uncertainty
    watercourse = uncertainty.case.watercourse
    machines = watercourse.machines.values()
    full = watercourse.reservoirs[period_data.reservoir].spill_volume
    if full <= 0:
        raise InputError(
            f"{period_data.reservoir} stores no water, so it has no water values; use the method milp"
        )
    combinations = np.prod([len(machine.zones) + 1.0 for machine in machines])
    if combinations > _MOST_MODES:
        raise InputError(
            f"the machines can run in {combinations:,.0f} combinations, and SDP "
            f"takes {_MOST_MODES}; use the method sddp"
        )

    modes = len(modes_of(watercourse)) * (2 if has_negative_prices(uncertainty) else 1)
    breakpoints = modes * (1 + len(machines) * _BREAKPOINTS_PER_MACHINE / 2)
    by_stage = zip(uncertainty.price.values, period_data.inflow_chain.values, strict=True)
    nodes = np.array([len(prices) * len(inflows) for prices, inflows in by_stage])
    periods = np.diff(uncertainty.stages.first_period)
    most_flow = sum(min(machine.flow_range[1], 500) for machine in machines)
    share_crossed = min(most_flow * period_data.fixed["mm3_per_flow"].mean() / full, 1)  # In one period.

    def work(count: int, least_nodes: int = 1) -> float:
        for_each_volume = breakpoints + modes * share_crossed * count / 2 + commitments**2 / 8
        return float(nodes.clip(least_nodes) @ periods) * count * for_each_volume

    # A hundred simulated paths cost as much as a hundred nodes.
    quick_counts = [count for count in _DEFAULT_COUNTS if work(count, least_nodes=100) <= _USUAL_WORK]
    count = asked or max(quick_counts, default=_DEFAULT_COUNTS[0])
    for_future_values = 3 * len(nodes) * nodes.max() * commitments
    for_tables = 6 * breakpoints * len(machines)
    for_one_stage = 8 * periods.max() * commitments
    size = 8.0 * count * (for_future_values + for_tables + for_one_stage)  # bytes
    if size > _MOST_BYTES or work(count) > _MOST_WORK:
        raise InputError(
            f"this case is too large for SDP: {len(nodes):,} stages, {nodes.max():,} nodes, "
            f"{count:,} volumes and {modes} ways to run the machines take {size / 1e9:,.1f} GB and "
            f"{work(count):.0e} steps a sweep, and the limits are {_MOST_BYTES / 1e9:g} GB and "
            f"{_MOST_WORK:.0e}. Take fewer, or use the method sddp"
        )
    return count


def volume_grid(period_data: PeriodData, start_volume: float, count: int) -> Floats:
    """Return `count` even volumes, the limits and the start, and finer ones where the value bends most."""
    fixed = period_data.fixed
    full = fixed["spill_volume"][0]
    near = full / (count - 1) * np.r_[0.5 ** np.arange(1, 6), 0.75, 1.25, 1.5, 2.5]
    parts = [
        np.linspace(0, full, count),
        np.linspace(0, full, COARSE_VOLUMES),
        near,
        fixed["min_volume"].min() + near,
        full - near[:3],
        np.array([start_volume]),
    ]
    least, most = _reachable_volumes(period_data, start_volume).clip(0, full)
    if most - least < full / 4:  # A large reservoir, of which the horizon sees only a part.
        parts.append(np.linspace(least, most, count))
    limits = np.unique(np.r_[fixed["min_volume"], fixed["max_volume"], period_data.safe_volume_after])
    if len(limits) <= _MOST_LIMIT_VOLUMES:
        parts.append(limits)
    grid = np.sort(np.concatenate(parts).clip(0, full))
    return grid[np.diff(grid, append=np.inf) > 1e-7 * full]


def _reachable_volumes(period_data: PeriodData, start_volume: float) -> Floats:
    """Return the least and the greatest volume that the machines and the inflow can give in the horizon."""
    watercourse = period_data.uncertainty.case.watercourse
    outflow = sum(unit.flow_range[1] for unit in watercourse.units.values())
    inflow = sum(pump.flow_range[1] for pump in watercourse.pumps.values())
    inflow += max(nodes.clip(0).sum(axis=1).max() for nodes in period_data.inflow_chain.values)
    inflow += sum(flows.max(initial=0) for flows in period_data.certain_inflow.values())
    return start_volume + period_data.fixed["mm3_per_flow"].sum() * np.array([-outflow, inflow])
