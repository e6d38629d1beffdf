"""What is to be re-planned, and how a proposal for it is tried."""

from dataclasses import dataclass, replace

import numpy as np

from cascade_sim.checking.position import power_balance, trade_prices, when_sold
from cascade_sim.checking.reserves import Sold, sold_reserves
from cascade_sim.checking.rules import findings_in
from cascade_sim.engine.activation import activation_changes
from cascade_sim.engine.run import Run
from cascade_sim.engine.running import run_on, without_activation
from cascade_sim.formulation.back_off import Fault
from cascade_sim.model.case import Case
from cascade_sim.model.schedule_table import ScheduleTable
from cascade_sim.model.series import Floats, Mask
from cascade_sim.planning.replanning.faults import Faults
from cascade_sim.planning.running_plan import Fixed
from cascade_sim.planning.setpoints import Setpoints, rewritten, setpoints_in

_LOT = 0.1  # MW, of a trade


@dataclass(frozen=True)
class Scope:
    """How much of the problem one program takes on."""

    outlets: frozenset[str]  # The plants and gates that are variables. All others do as they did.
    may_leave_levels: bool = False  # Whether a held level may be reached or left at other times than it was.
    tolerated: frozenset[Fault] = frozenset()  # Faults that may stay as they are, for nothing.
    keeps_commitment: bool = False  # Whether the machines that ran last should run again, for convergence.
    damping: float = 0.0  # The cost of leaving the last plan, per hour of 1 m3/s, for convergence.
    stays_local: bool = False  # Whether to prefer any change at the times at fault to one at other times.
    tabu: tuple[tuple[str, Mask], ...] = ()  # Changes that have led nowhere, by object and interval.
    is_partial: bool = False  # Whether some fault is known to remain, whatever is done.
    # Whether a fault that the plan has may be cured at the price of a new one of a later rank.
    goes_by_rank: bool = False


@dataclass(frozen=True)
class Revision:
    """A plan, in the terms in which it differs from the original."""

    setpoints: Setpoints
    # By machine, where its share of its plant's schedule is written out, though it is unchanged.
    pinned: dict[str, Mask]
    reserves: Sold
    traded: Floats  # The MW sold (+) or bought (-) in each period, beyond the original's trades.


@dataclass(frozen=True)
class Trial:
    """A plan, and what the simulator made of it."""

    plan: Revision
    run: Run
    faults: Faults

    @property
    def setpoints(self) -> Setpoints:
        return self.plan.setpoints


@dataclass(frozen=True)
class Problem:
    """The original plan, on the intervals within which no setpoint or limit changes."""

    run: Run
    as_ordered: Run  # The same with no reserve called.
    schedule: ScheduleTable
    setpoints: Setpoints
    faults: Faults
    fixed: Fixed
    is_frozen: Mask
    is_free: dict[str, Mask]  # By machine and gate, where its setpoint may change.
    step: float | None = None  # The MW of which every setpoint is a whole number, and must stay one.

    @classmethod
    def of(cls, run: Run, fixed: Fixed, step: float | None = None) -> "Problem":
        schedule = ScheduleTable.of(run.case, run.edges, run.follow).without_claims()
        as_ordered = without_activation(run)
        setpoints = setpoints_in(as_ordered, locked=fixed.locked)
        is_free = {
            name: ~fixed.stays(name, run.edges) & ~np.isnan(own.values) for name, own in setpoints.items()
        }
        return cls(
            run,
            as_ordered,
            schedule,
            setpoints,
            _faults_of(run),
            fixed,
            fixed.is_frozen(run.edges),
            is_free,
            step,
        )

    @property
    def has_ramps(self) -> bool:
        """Whether any machine takes time to reach a new setpoint."""
        return any(machine.ramp_time.seconds for machine in self.run.watercourse.machines.values())

    @property
    def unchanged(self) -> Trial:
        no_trades = np.zeros(len(self.run.time.edges) - 1)
        return Trial(Revision(self.setpoints, {}, sold_reserves(self.run), no_trades), self.run, self.faults)

    def tried(self, plan: Revision) -> Trial:
        """Simulate another plan. Wherever its setpoints are the same, it stays as it was written.

        Where it trades, it trades just what the simulation leaves over.
        """
        where = {
            name: plan.setpoints[name].differs_from(old) | plan.pinned.get(name, False)
            for name, old in self.setpoints.items()
        }
        schedule = rewritten(self.schedule, self.run.watercourse, plan.setpoints, where)
        schedule = replace(schedule, reserves=plan.reserves)
        run = run_on(schedule.applied_to(self.run.case), self.run.edges, self.run.step)
        if plan.traded.any():
            plan = replace(plan, traded=self.tradable(power_balance(run).imbalance * (plan.traded != 0)))
            run = replace(run, case=self._with_trades(schedule, plan.traded))
        return Trial(plan, run, _faults_of(run))

    def tradable(self, surplus: Floats) -> Floats:
        """As much of each period's surplus or deficit as can be traded, in whole lots."""
        buying, selling = trade_prices(self.run.case)
        is_open = ~np.isnan(np.where(surplus < 0, buying, selling)) & ~self.fixed.is_frozen(
            self.run.time.edges
        )
        lot = min(_LOT, self.step or _LOT)
        return ((surplus / lot).round() * lot).round(9) * is_open + 0.0

    def _with_trades(self, schedule: ScheduleTable, traded: Floats) -> Case:
        periods = np.searchsorted(self.run.time.edges, schedule.edges[:-1], side="right") - 1
        is_sold = when_sold(self.run.case).means(schedule.edges) > 0
        trade = traded[periods] * is_sold + (0 if schedule.trade is None else schedule.trade)
        return replace(schedule, trade=trade.round(9)).applied_to(self.run.case)


def _faults_of(run: Run) -> Faults:
    """As `check` would find them, which also cuts a run wherever an activation changes."""
    edges = np.union1d(run.edges, activation_changes(run.case))
    judged = run if len(edges) == len(run.edges) else run_on(run.case, edges, run.step, run.follow)
    return Faults(run.case, findings_in(judged, []))
