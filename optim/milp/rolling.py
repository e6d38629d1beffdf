"""A rolling horizon: plan a window ahead, keep its first part, and move on."""

from dataclasses import dataclass, replace

import numpy as np
import xarray as xr

from cascade_sim.toolkit.model import END_KEYS, Case, Duration, Initial, ends_of_blocks, window
from cascade_sim.toolkit.simulation import RunningPlan
from cascade_sim.toolkit.support import InputError, PathLike
from optim.checkpoint import Checkpoint
from optim.milp.iterations import SuccessiveLinearisation, price_before
from optim.milp.options import Options
from optim.milp.planned import Planned
from optim.milp.windows import plan_by_windows
from optim.strategy.end_value import is_at_its_end, with_end_value


@dataclass(frozen=True)
class Rolling:
    """Plan `window` ahead, with true on and off for `firm` of it, and keep `advance`."""

    case: Case
    options: Options
    window: Duration
    advance: Duration
    firm: Duration
    strategy: xr.Dataset | None
    running: RunningPlan | None

    def __post_init__(self) -> None:
        if self.advance.seconds > self.window.seconds:
            raise InputError(f"advance ({self.advance}) is longer than window ({self.window})")
        for name, reserve in self.case.market.reserves.items():
            if reserve.block is not None and self.advance.seconds % reserve.block.seconds:
                raise InputError(
                    f"{name} is sold in blocks of {reserve.block}, so advance must be a whole number of those"
                )

    def planned(self, folder: PathLike | None) -> Planned:
        return plan_by_windows(
            self.case, self._plan_window, "Windows", self._checkpoint(folder), self.running
        )

    def _checkpoint(self, folder: PathLike | None) -> Checkpoint:
        options, lengths = self.options, [str(each) for each in (self.window, self.advance, self.firm)]
        worth = None if self.strategy is None else float(self.strategy["water_value"].sum())
        fixed = [self.running.fixed.until, sorted(self.running.fixed.locked)] if self.running else []
        return Checkpoint(
            folder,
            self.case,
            "milp",
            options.gap,
            options.transition_cuts,
            options.fixed_end,
            lengths,
            worth,
            *fixed,
        )

    def _edge_after(self, length: Duration, first: int) -> int:
        time = self.case.horizon
        end = length.after(time.edges[first], time.zone)
        return min(int(np.searchsorted(time.edges, end)), len(time.edges) - 1)

    def _edge_kept(self, first: int) -> int:
        """The end of `advance`, or the nearest end of the reserves' blocks, which a clock change may move."""
        time, ends = self.case.horizon, self.case.horizon.edges[first + 1 :]
        wished = time.edges[self._edge_after(self.advance, first)]
        blocks = [(each.block.seconds, each) for each in self.case.market.reserves.values() if each.block]
        for _, reserve in sorted(blocks, key=lambda pair: -pair[0]):
            # After a clock change, blocks in hours and in days may not end together for months.
            common = np.intersect1d(ends, ends_of_blocks(reserve, time))
            if (abs(common - wished) <= self.advance.seconds / 2).any():
                ends = common
        return int(np.searchsorted(time.edges, ends[abs(ends - wished).argmin()]))

    def _plan_window(self, first: int, initial: Initial | None) -> Planned:
        edges = self.case.horizon.edges
        kept = self._edge_kept(first)
        last = max(self._edge_after(self.window, first), kept)
        part = window(self.case, edges[first], edges[last], initial)
        if self.strategy is not None:
            part = with_end_value(part, self.strategy)
        if self.strategy is None or is_at_its_end(part, self.strategy):
            # The window must leave what the case must, or it would empty the lakes.
            whole = self.case.limits
            penalty = {
                **part.limits.penalty,
                **{key: whole.penalty[key] for key in END_KEYS if key in whole.penalty},
            }
            limits = part.limits.model_copy(
                update={key: getattr(whole, key) for key in END_KEYS} | {"penalty": penalty}
            )
            part = part.model_copy(update={"limits": limits})
        integer_until = edges[min(max(self._edge_after(self.firm, first), kept), last)]
        method = SuccessiveLinearisation(
            part, self.options, integer_until, price_before(self.case, edges[first]), self.running
        )
        planned = method.best_plan(kept - first, is_continued=first > 0)
        terminal_value = planned.terminal_value * (kept == len(edges) - 1)
        return replace(
            planned,
            terminal_value=terminal_value,
            history=[{"window": int(edges[first]), **row} for row in planned.history],
        )
