"""What is to be re-planned, and how a proposal for it is tried."""

from dataclasses import dataclass

import numpy as np

from cascade_sim.checking.rules import findings_in
from cascade_sim.engine.run import Run
from cascade_sim.engine.running import run_on
from cascade_sim.formulation.back_off import Fault
from cascade_sim.model.schedule_table import ScheduleTable
from cascade_sim.model.series import Mask
from cascade_sim.planning.replanning.faults import Faults
from cascade_sim.planning.setpoints import Setpoints, rewritten, setpoints_in


@dataclass(frozen=True)
class Scope:
    """How much of the problem one program takes on."""

    outlets: frozenset[str]  # The plants and gates that are variables. All others do as they did.
    may_leave_levels: bool = False  # Whether a held level may be reached or left at other times than it was.
    tolerated: frozenset[Fault] = frozenset()  # Faults that may stay as they are, for nothing.
    keeps_commitment: bool = False  # Whether the machines that ran last should run again, for convergence.
    tabu: tuple[tuple[str, Mask], ...] = ()  # Changes that have led nowhere, by object and interval.
    is_partial: bool = False  # Whether some fault is known to remain, whatever is done.


@dataclass(frozen=True)
class Trial:
    """A plan, and what the simulator made of it."""

    setpoints: Setpoints
    # By machine, where its share of its plant's schedule is written out, though it is unchanged.
    pinned: dict[str, Mask]
    run: Run
    faults: Faults


@dataclass(frozen=True)
class Problem:
    """The original plan, on the intervals within which no setpoint or limit changes."""

    run: Run
    schedule: ScheduleTable
    setpoints: Setpoints
    faults: Faults
    is_frozen: Mask
    is_free: dict[str, Mask]  # By machine and gate, where its setpoint may change.

    @classmethod
    def of(cls, run: Run, is_frozen: Mask, locked: set[str]) -> "Problem":
        schedule = ScheduleTable.of(run.case, run.edges, run.follow)
        setpoints = setpoints_in(run, locked=locked)
        is_free = {
            name: ~is_frozen & ~np.isnan(setpoint.values) & (name not in locked)
            for name, setpoint in setpoints.items()
        }
        return cls(
            run, schedule.without_claims(), setpoints, Faults(findings_in(run, [])), is_frozen, is_free
        )

    @property
    def unchanged(self) -> Trial:
        return Trial(self.setpoints, {}, self.run, self.faults)

    def tried(self, setpoints: Setpoints, pinned: dict[str, Mask]) -> Trial:
        """Simulate the plan with other setpoints. Wherever they are the same, it stays as it was written."""
        where = {
            name: setpoints[name].differs_from(old) | pinned.get(name, False)
            for name, old in self.setpoints.items()
        }
        schedule = rewritten(self.schedule, self.run.watercourse, setpoints, where)
        run = run_on(schedule.applied_to(self.run.case), self.run.edges, self.run.step)
        return Trial(setpoints, pinned, run, Faults(findings_in(run, [])))
