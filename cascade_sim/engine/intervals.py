"""Running a case one interval at a time, where each may be tried with several inflows before one is kept."""

from dataclasses import dataclass, field

import numpy as np

from cascade_sim.engine.grid import as_step
from cascade_sim.engine.kernel.records import MAX_VOLUME, MIN_VOLUME, MISSING_POWER, SHORTFALL
from cascade_sim.engine.packing import Packed
from cascade_sim.engine.running import advance, as_ordered, blank_output
from cascade_sim.engine.settings import Settings
from cascade_sim.engine.setup import set_up
from cascade_sim.model.case import Case
from cascade_sim.model.schedule import Follow
from cascade_sim.model.series import Floats
from cascade_sim.model.time import Instants


@dataclass(frozen=True)
class Trial:
    """One interval under one set of inflows. Each array follows the stepper's `reservoirs`, but the last."""

    end_volume: Floats  # Mm3
    min_volume: Floats  # Mm3, within the interval
    max_volume: Floats  # Mm3, within the interval
    shortfall: Floats  # Mm3 that were asked for and were not there
    spill: Floats  # m3/s
    missing_power: Floats  # MW, for each of the watercourse's machines
    _end_state: Packed = field(repr=False)


class IntervalStepper:
    """Steps a case from one of `edges` to the next. It must give an inflow to each of `reservoirs`."""

    def __init__(
        self, case: Case, edges: Instants, reservoirs: list[str], step: object, follow: Follow
    ) -> None:
        self._case = case = as_ordered(case, follow)
        self._setup = setup = set_up(case, Settings(case, edges), edges, as_step(step))
        self._inputs = setup.following(follow)
        self._output = blank_output(case, setup)
        self._state = setup.start
        self._interval = 0
        self._first_segments = np.searchsorted(setup.grid.segments, edges).tolist()

        layout = setup.start.layout
        self._nodes = [layout.node[name] for name in reservoirs]
        self._spill_columns = [layout.column["spill", name] for name in reservoirs]
        self._inflow_columns = [setup.settings.column("inflow", name) for name in reservoirs]
        self.warnings = setup.warnings

    def attempt(self, inflow: Floats) -> Trial:
        """Run the next interval with these m3/s into the reservoirs, and stay at its start."""
        interval, output, nodes = self._interval, self._output, self._nodes
        self._inputs.settings[self._setting_rows(), self._inflow_columns] = inflow
        state = self._state.copy()
        first, end = self._first_segments[interval : interval + 2]
        advance(self._case, self._setup, state, self._inputs, output, first, end)
        by_node = output.nodes[:, interval, nodes]
        return Trial(
            end_volume=output.volume[interval + 1, nodes],
            min_volume=by_node[MIN_VOLUME],
            max_volume=by_node[MAX_VOLUME],
            shortfall=by_node[SHORTFALL],
            spill=output.arcs[interval, self._spill_columns],
            missing_power=output.machines[MISSING_POWER, interval].copy(),
            _end_state=state,
        )

    def accept(self, trial: Trial) -> None:
        """Move on to the end of the interval, as it went in this trial."""
        self._state = trial._end_state
        self._interval += 1

    def held_levels(self, outlet: str) -> Floats:
        """The levels in m that a plant or gate is to hold in the next interval, while it is in service."""
        settings, rows = self._setup.settings, self._setting_rows()
        levels = settings.values("hold_level", outlet)[rows]
        is_out = settings.values("outage", outlet)[rows] > 0.5
        return levels[~np.isnan(levels) & ~is_out]

    def _setting_rows(self) -> slice:
        first, end = self._first_segments[self._interval : self._interval + 2]
        return slice(self._inputs.setting_row[first], self._inputs.setting_row[end - 1] + 1)
