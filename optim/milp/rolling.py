"""Planning a long horizon window by window, each from where the simulator left the last."""

import json
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from cascade_sim.errors import InputError
from cascade_sim.model.blocks import ends_of_blocks
from cascade_sim.model.case import Case
from cascade_sim.model.time import Duration
from cascade_sim.model.window import window
from cascade_sim.progress import progress
from optim.advice import at_most_some
from optim.checkpoint import Arrays, Checkpoint
from optim.milp.feedback import States
from optim.milp.loop import Loop, price_before
from optim.milp.options import Options
from optim.milp.schedule import Schedule, first_periods, joined, left_by
from optim.strategy.end_value import is_at_its_end, with_end_value


class Planned(NamedTuple):
    schedule: Schedule
    objective: float
    gap: float
    warnings: list[str]
    history: list[dict[str, Any]]


@dataclass(frozen=True)
class Rolling:
    """Plan `window` ahead, with true on and off for `firm` of it, and keep `advance`."""

    case: Case
    options: Options
    window: Duration
    advance: Duration
    firm: Duration
    strategy: xr.Dataset | None

    def __post_init__(self) -> None:
        if self.advance.seconds > self.window.seconds:
            raise InputError(f"advance ({self.advance}) is longer than window ({self.window})")
        for name, reserve in self.case.market.reserves.items():
            if reserve.block is not None and self.advance.seconds % reserve.block.seconds:
                raise InputError(
                    f"{name} is sold in blocks of {reserve.block}, so advance must be a whole number of those"
                )

    def planned(self, folder: Any) -> Planned:
        checkpoint, periods = self._checkpoint(folder), len(self.case.horizon.edges) - 1
        parts, first, initial, hint = list[Planned](), 0, None, None

        def compute() -> Arrays:
            # A window that is done again may end in another state than the next one was planned from.
            checkpoint.forget(f"window-{len(parts) + 2}")
            return self._step(first, initial, hint)

        with progress(label="Windows", total=periods, unit="periods") as bar:
            while first < periods:
                done = checkpoint.step(f"window-{len(parts) + 1}", compute)
                kept, initial, hint, planned = json.loads(done["json"].item())
                parts.append(Planned(*planned))
                bar.update(kept - first)
                first = kept
        return Planned(
            joined([part.schedule for part in parts]),
            sum(part.objective for part in parts),
            max(part.gap for part in parts),
            at_most_some([text for part in parts for text in part.warnings]),
            [row for part in parts for row in part.history],
        )

    def _checkpoint(self, folder: Any) -> Checkpoint:
        options, lengths = self.options, [str(each) for each in (self.window, self.advance, self.firm)]
        worth = None if self.strategy is None else float(self.strategy["water_value"].sum())
        return Checkpoint(
            folder, self.case, "milp", options.gap, options.transition_cuts, options.fixed_end, lengths, worth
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

    def _step(self, first: int, initial: Any, hint: States | None) -> Arrays:
        """Return the edge reached, the state there, what ran beyond it, and the part that is kept."""
        edges = self.case.horizon.edges
        kept = self._edge_kept(first)
        last = max(self._edge_after(self.window, first), kept)
        part = window(self.case, edges[first], edges[last], initial)
        if self.strategy is not None:
            part = with_end_value(part, self.strategy)
        if self.strategy is None or is_at_its_end(part, self.strategy):
            # The window must leave what the case must, or it would empty the lakes.
            limits = part.limits.model_copy(update={"end_volume": self.case.limits.end_volume})
            part = part.model_copy(update={"limits": limits})
        whole_until = edges[min(max(self._edge_after(self.firm, first), kept), last)]
        loop = Loop(part, self.options, whole_until, price_before(self.case, edges[first]))
        best, count = loop.best_plan(hint), kept - first
        head = first_periods(best.schedule, count)
        step = (
            kept,
            left_by(window(part, edges[first], edges[kept]), head),
            {name: [state[count:] for state in states] for name, states in best.states.items()},
            Planned(
                head,
                best.earnings[:count].sum() + best.end_worth * (kept == len(edges) - 1),
                best.gap,
                best.warnings,
                [{"window": int(edges[first])} | row for row in loop.history],
            ),
        )
        return {"json": np.array(json.dumps(step, default=lambda array: array.tolist()).encode())}
