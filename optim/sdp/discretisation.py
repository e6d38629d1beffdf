"""A reservoir with its plant on the recursion's states: a grid of volumes, and the commitments."""

import numpy as np

from cascade_sim.toolkit.formulation import StageParameters
from cascade_sim.toolkit.model import Case, Floats
from cascade_sim.toolkit.simulation import announcing_compilation
from optim.sdp.dispatch import dispatch
from optim.sdp.grid import affordable_volume_count, has_negative_prices, volume_grid
from optim.sdp.periods import PeriodData
from optim.sdp.records import DECISION, Decisions, Periods, PlantTables
from optim.sdp.recursion import backward_recursion, forward_simulation
from optim.strategy.staging import idle_run
from optim.uncertainty.model import UncertaintyModel

_MOST_SALE_LIMITS = 24  # That get a breakpoint of their own.


class Discretisation:
    """`volumes` is the grid, or its number of even volumes, or None for as many as are affordable.

    A commitment has a bit for each of the `committed_machines`, whose starts or stops cost something.
    """

    def __init__(
        self, uncertainty: UncertaintyModel, parameters: StageParameters, volumes: int | Floats | None
    ) -> None:
        case, machines = uncertainty.case, uncertainty.case.watercourse.machines
        self.uncertainty = uncertainty
        self.idle_run = idle_run(uncertainty)
        self.period_data = period_data = PeriodData(uncertainty, parameters)
        self.price_chain = uncertainty.price
        self.inflow_chain = period_data.inflow_chain
        self.reservoir = case.watercourse.reservoirs[period_data.reservoir]
        self.start_volume = min(case.start_volumes[period_data.reservoir], self.reservoir.spill_volume)
        self.committed_machines = [
            name for name, machine in machines.items() if machine.start_cost or machine.stop_cost
        ]
        self.commitment_count = 2 ** len(self.committed_machines)

        if isinstance(volumes, np.ndarray):
            self.grid = volumes
        else:
            count = affordable_volume_count(period_data, self.commitment_count, volumes)
            self.grid = volume_grid(period_data, self.start_volume, count)

        reserves = [case.market.reserves[name] for name in uncertainty.products]
        directions = tuple(direction for reserve in reserves for direction in reserve.directions)
        sale_limits = np.unique(period_data.fixed["max_sale"])
        sale_limits = sale_limits[np.isfinite(sale_limits)][:_MOST_SALE_LIMITS]
        self.dispatch = dispatch(
            self.idle_run, self.grid, directions, sale_limits, has_negative_prices(uncertainty)
        )
        self.tables = self._plant_tables()

        is_running = np.array(self.dispatch.modes) >= 0
        is_out = np.array([period_data.is_out(name, period_data.plant) for name in machines])
        self._is_available = np.ascontiguousarray(~(is_running @ is_out).T)  # By period and mode.

    def _plant_tables(self) -> PlantTables:
        machines, committed = self.uncertainty.case.watercourse.machines, self.committed_machines
        bits = np.array([1 << committed.index(name) if name in committed else 0 for name in machines])
        is_on = (np.arange(self.commitment_count)[:, None] & bits) > 0  # By commitment and machine.
        was_on = is_on[:, None]
        start_costs = np.array([machine.start_cost for machine in machines.values()])
        stop_costs = np.array([machine.stop_cost for machine in machines.values()])
        return PlantTables(
            self.dispatch.flow,
            self.dispatch.power,
            self.dispatch.reserve_room,
            self.dispatch.head_gain,
            self.dispatch.worst_rate,
            self.dispatch.first_breakpoint,
            commitment=(np.array(self.dispatch.modes) >= 0) @ bits,
            switching_cost=(~was_on & is_on) @ start_costs + (was_on & ~is_on) @ stop_costs,
        )

    def initial_commitment(self, case: Case) -> int:
        return sum(case.initial.is_running(name) << bit for bit, name in enumerate(self.committed_machines))

    def values_in_stage(self, stage: int, periods: Periods, future_value: Floats) -> Floats:
        """Return the value by period edge, commitment and volume, given that at the stage's end."""
        values = np.empty((len(periods) + 1, *future_value.shape))
        values[-1] = future_value
        scratch = np.empty((2, *future_value.shape))
        is_available = self._is_available[self.uncertainty.stages.periods(stage)]
        backward_recursion(self.tables, self._grids(periods), periods, is_available, values, scratch)
        return values

    def decisions(
        self, stage: int, periods: Periods, future_value: Floats, volume: float, commitment: int
    ) -> Decisions:
        """Return the best decisions in each period of a stage, from this state."""
        tables = self.tables
        at_head = tables._replace(
            flow=tables.flow[:1].copy(),
            power=tables.power[:1].copy(),
            reserve_room=tables.reserve_room[:1].copy(),
            head_gain=tables.head_gain[:1].copy(),
            worst_rate=tables.worst_rate[:1].copy(),
        )
        decisions = np.empty(len(periods), DECISION)
        forward_simulation(
            tables,
            at_head,
            self._grids(periods),
            periods,
            self._is_available[self.uncertainty.stages.periods(stage)],
            self.values_in_stage(stage, periods, future_value),
            np.empty((2, *future_value.shape)),
            float(min(volume, self.grid[-1])),
            int(commitment),
            decisions,
        )
        return decisions

    def _grids(self, periods: Periods) -> Floats:
        """Return each edge's volumes. Inside a stage, one is the safe volume, where the value plunges."""
        grids = np.tile(self.grid, (len(periods) + 1, 1))
        if self.period_data.has_min_volume:
            safe = periods["safe_volume"][:-1]
            inside = np.flatnonzero((self.grid[1] < safe) & (safe < self.grid[-2]))
            nearest = abs(self.grid - safe[inside, None]).argmin(axis=1)
            grids[inside + 1, nearest] = safe[inside]
        return grids

    def compile(self) -> None:
        """Compile the recursion here, and not in whichever thread comes first."""
        future_value = np.zeros((self.commitment_count, len(self.grid)))
        with announcing_compilation():
            self.decisions(0, self.period_data.periods(0, {}), future_value, 0.0, 0)
