"""A reservoir with its plant, laid out on a grid of volumes."""

import numpy as np

from cascade_sim.engine.compiler import announcing_compilation
from cascade_sim.errors import InputError
from cascade_sim.formulation.stage import StageParameters
from cascade_sim.model.case import Case
from cascade_sim.model.series import Floats
from optim.sdp import recursion
from optim.sdp.dispatch import dispatch, modes_of
from optim.sdp.periods import PeriodData
from optim.strategy.staging import idle_run
from optim.uncertainty.markov_chain import MarkovChain
from optim.uncertainty.model import UncertaintyModel

# The grid has these even marks at least, and water values settle on them.
MARKS = 21
_MOST_MODES, _MOST_BYTES, _MOST_WORK = 256, 2e9, 5e11
_USUAL_WORK, _KNOTS_PER_MACHINE = 3e8, 12
_MOST_LIMIT_MARKS, _MOST_CAPS = 60, 24


class Discretisation:
    """A `running` set has a bit for each of the machines whose starts or stops cost something."""

    def __init__(
        self, uncertainty: UncertaintyModel, parameters: StageParameters, volumes: int | Floats | None
    ) -> None:
        assert isinstance(uncertainty.inflow, MarkovChain)
        self.uncertainty, self.inflow, self.run = uncertainty, uncertainty.inflow, idle_run(uncertainty)
        self.period_data, watercourse = PeriodData(uncertainty, parameters), uncertainty.case.watercourse
        self.reservoir = watercourse.reservoirs[self.period_data.reservoir]
        self.counted = [
            name for name, machine in watercourse.machines.items() if machine.start_cost or machine.stop_cost
        ]
        self.start_volume = min(
            uncertainty.case.start_volumes[self.period_data.reservoir], self.reservoir.spill_volume
        )
        self.grid = volumes if isinstance(volumes, np.ndarray) else self._grid(self._affordable(volumes))
        directions = [uncertainty.case.market.reserves[name].directions for name in uncertainty.products]
        caps = np.unique(self.period_data.fixed["max_sale"])
        self.dispatch = table = dispatch(
            self.run,
            self.grid,
            sum(directions, ()),
            caps[np.isfinite(caps)][:_MOST_CAPS],
            _has_negative_prices(uncertainty),
        )
        self.is_on = np.array(table.modes) >= 0
        out = np.array(
            [self.period_data.is_out(name, self.period_data.plant) for name in watercourse.machines]
        )
        self.allowed = np.ascontiguousarray(~(self.is_on @ out).T)
        bits = np.array(
            [1 << self.counted.index(name) if name in self.counted else 0 for name in watercourse.machines]
        )
        has = (np.arange(2 ** len(self.counted))[:, None] & bits) > 0
        costs = np.array(
            [[machine.start_cost, machine.stop_cost] for machine in watercourse.machines.values()]
        )
        switching = (~has[:, None] & has) @ costs[:, 0] + (has[:, None] & ~has) @ costs[:, 1]
        self.tables = recursion.Tables(
            table.flow,
            table.power,
            table.room,
            table.gain_per_mm3,
            table.worst_rate,
            table.first_knot,
            self.is_on @ bits,
            switching,
        )

    def running_at_start(self, case: Case) -> int:
        return sum(case.initial.is_running(name) << bit for bit, name in enumerate(self.counted))

    def _affordable(self, asked: int | None) -> int:
        """Refuse a case that is too large, and by default take as many volumes as a few seconds allow."""
        uncertainty, watercourse = self.uncertainty, self.uncertainty.case.watercourse
        if self.reservoir.spill_volume <= 0:
            raise InputError(
                f"{self.period_data.reservoir} stores no water, so it has no water values; "
                "use the method milp"
            )
        if (
            combinations := np.prod([len(m.zones) + 1.0 for m in watercourse.machines.values()])
        ) > _MOST_MODES:
            raise InputError(
                f"the machines can run in {combinations:,.0f} combinations, and SDP "
                f"takes {_MOST_MODES}; use the method sddp"
            )
        modes, sets = (
            len(modes_of(self.run)) * (1 + _has_negative_prices(uncertainty)),
            2 ** len(self.counted),
        )
        nodes = np.array(
            [len(a) * len(b) for a, b in zip(uncertainty.price.values, self.inflow.values, strict=True)]
        )
        flow = sum(min(machine.flow_range[1], 500) for machine in watercourse.machines.values())
        reach = min(flow * self.period_data.fixed["mm3"].mean() / self.reservoir.spill_volume, 1)
        knots = modes * (1 + len(watercourse.machines) * _KNOTS_PER_MACHINE / 2)

        def work(count: int, nodes: np.ndarray) -> float:
            return (
                float(nodes @ np.diff(uncertainty.stages.first_period))
                * count
                * (knots + modes * reach * count / 2 + sets**2 / 8)
            )

        # A hundred simulated paths cost as much as a hundred nodes.
        count = asked or max(
            [201, *(n for n in range(201, 1002, 20) if work(n, nodes.clip(100)) <= _USUAL_WORK)]
        )
        size = (
            8.0
            * count
            * (
                3 * len(nodes) * nodes.max() * sets
                + 6 * knots * len(watercourse.machines)
                + 8 * np.diff(uncertainty.stages.first_period).max() * sets
            )
        )
        if size > _MOST_BYTES or work(count, nodes) > _MOST_WORK:
            raise InputError(
                f"this case is too large for SDP: {len(nodes):,} stages, "
                f"{nodes.max():,} nodes, {count:,} volumes and "
                f"{modes} ways to run the machines take {size / 1e9:,.1f} GB and "
                f"{work(count, nodes):.0e} steps a sweep, "
                f"and the limits are {_MOST_BYTES / 1e9:g} GB and "
                f"{_MOST_WORK:.0e}. Take fewer, or use the method sddp"
            )
        return count

    def _reach(self) -> Floats:
        """The least and the greatest volume that the machines and the inflow can give within the horizon."""
        period_data, watercourse = self.period_data, self.uncertainty.case.watercourse
        fall, rise = (
            sum(m.flow_range[1] for m in side.values()) for side in (watercourse.units, watercourse.pumps)
        )
        rise += max(nodes.clip(0).sum(axis=1).max() for nodes in self.inflow.values)
        rise += sum(own.max(initial=0) for own in period_data.own_inflow.values() if own is not None)
        ends = self.start_volume + period_data.fixed["mm3"].sum() * np.array([-fall, rise])
        return ends.clip(0, self.reservoir.spill_volume)

    def _grid(self, count: int) -> Floats:
        """Even volumes, the limits and the start; finer ones near empty and in a large lake's reach."""
        top, fixed = self.reservoir.spill_volume, self.period_data.fixed
        step, limits = (
            top / (count - 1),
            np.unique(np.r_[fixed["floor"], fixed["ceiling"], self.period_data.safe_at_end]),
        )
        near = step * np.r_[0.5 ** np.arange(1, 6), 0.75, 1.25, 1.5, 2.5]
        least, most = self._reach()
        marks = [
            np.linspace(0, top, count),
            np.linspace(0, top, MARKS),
            near,
            fixed["floor"].min() + near,
            top - near[:3],
            [self.start_volume],
            np.linspace(least, most, count) if most - least < top / 4 else [],
        ]
        grid = np.sort(
            np.concatenate([*marks, limits[: _MOST_LIMIT_MARKS * (len(limits) <= _MOST_LIMIT_MARKS)]]).clip(
                0, top
            )
        )
        return grid[np.diff(grid, append=np.inf) > 1e-7 * top]

    def _grids(self, periods: np.ndarray) -> Floats:
        """Each edge's volumes. Within a stage one moves to the safe volume, where the value plunges."""
        grids = np.tile(self.grid, (len(periods) + 1, 1))
        if self.period_data.has_floor:
            safe = periods["safe"][:-1]
            edges = np.flatnonzero((self.grid[1] < safe) & (safe < self.grid[-2]))
            grids[edges + 1, abs(self.grid - safe[edges, None]).argmin(axis=1)] = safe[edges]
        return grids

    def values_in(self, stage: int, periods: np.ndarray, end: Floats) -> Floats:
        """Return the value at each edge of a stage by running set and volume, given that at its end."""
        values, scratch = np.empty((len(periods) + 1, *end.shape)), np.empty((2, *end.shape))
        values[-1] = end
        allowed = self.allowed[self.uncertainty.stages.periods(stage)]
        recursion.go_backwards(self.tables, self._grids(periods), periods, allowed, values, scratch)
        return values

    def decisions(self, stage: int, periods: np.ndarray, end: Floats, volume: float, running: int) -> Floats:
        """Return a row for each period, with the columns that `recursion` names."""
        here = recursion.Tables._make([*(table[:1].copy() for table in self.tables[:5]), *self.tables[5:]])
        out, allowed = (
            np.empty((len(periods), recursion.PENALTY + 1)),
            self.allowed[self.uncertainty.stages.periods(stage)],
        )
        values, scratch = self.values_in(stage, periods, end), np.empty((2, *end.shape))
        volume = float(min(volume, self.grid[-1]))
        recursion.go_forwards(
            self.tables,
            here,
            self._grids(periods),
            periods,
            allowed,
            values,
            scratch,
            volume,
            int(running),
            out,
        )
        return out

    def warm_up(self) -> None:
        """Compile here, and not in whichever thread comes first."""
        periods, end = self.period_data.periods(0, {}), np.zeros((len(self.tables.switching), len(self.grid)))
        with announcing_compilation():
            self.decisions(0, periods, end, 0.0, 0)


def _has_negative_prices(uncertainty: UncertaintyModel) -> bool:
    return any(
        np.outer(nodes[:, 0], uncertainty.profiles[uncertainty.stages.periods(stage), 0]).min() < 0
        for stage, nodes in enumerate(uncertainty.price.values)
    )
