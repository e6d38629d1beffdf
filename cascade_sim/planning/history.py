"""The recent past that a saved state holds, so that limits are judged across the cut as in one run."""

from collections.abc import Callable, Iterable, Mapping

import numpy as np

from cascade_sim.engine.run import Run
from cascade_sim.model.initial import Stretch
from cascade_sim.model.past import interval_so_far, means_spill, settings_digest
from cascade_sim.model.series import Floats
from cascade_sim.model.time import Duration


def history_at_end(run: Run) -> dict[str, object]:
    """Return those keys of the next run's `initial`. `run` is cut at each change of setpoint or limit."""
    initial, periods = run.case.initial, run.time.edges
    last_period = _stretch(run, periods[-2], periods[-1], initial.period_so_far)
    if run.time.whole_edges[-1] == periods[-1]:
        return {
            "flow": last_period.flow,
            "mean_power": last_period.power,
            "period_so_far": Stretch(duration="0s"),
        }

    flows, powers = initial.flow, initial.power if initial.mean_power is None else initial.mean_power
    if len(periods) > 2:
        whole_period = _stretch(run, periods[-3], periods[-2], initial.period_so_far)
        flows, powers = whole_period.flow, whole_period.power
    interval = _stretch(run, run.edges[-2], run.edges[-1], interval_so_far(run.case, run.follow))
    settings = settings_digest(run.case, run.time.last - 1, run.follow)
    return {
        "flow": flows,
        "mean_power": powers,
        "period_so_far": Stretch(
            duration=last_period.duration,
            flow=last_period.flow,
            power=last_period.power,
            volume_change=last_period.volume_change,
        ),
        "interval_so_far": Stretch(
            duration=interval.duration,
            flow=interval.flow,
            power=interval.power,
            head=interval.head,
            settings=settings,
        ),
    }


def _stretch(run: Run, start: int, end: int, before_the_run: Stretch | None) -> Stretch:
    """What happened between two edges. From the run's own start, that includes what went `before_the_run`."""
    watercourse, (first, last) = run.watercourse, np.searchsorted(run.edges, [start, end])
    earlier = before_the_run if before_the_run and first == 0 else Stretch(duration="0s")
    seconds = earlier.duration.seconds + float(end - start)
    # A stretch that has only a duration says nothing of its values.
    earlier_weight = earlier.duration.seconds / seconds if earlier.volume_change or earlier.settings else 0.0

    def means(
        names: Iterable[str], series: Callable[[str], Floats], so_far: Mapping[str, float]
    ) -> dict[str, float]:
        own = {name: np.average(series(name)[first:last], weights=run.seconds[first:last]) for name in names}
        return {
            name: float(mean + earlier_weight * (so_far.get(name, 0) - mean)) for name, mean in own.items()
        }

    groups = run.case.limits.groups
    spilling = [
        name for name in watercourse.reservoirs if means_spill(watercourse, name) and name not in groups
    ]
    outlets = [*watercourse.machines, *watercourse.gates, *watercourse.tunnels, *watercourse.rivers]
    spills = {name: flow for name, flow in means(spilling, run.flow, earlier.flow).items() if flow > 0}
    return Stretch(
        duration=Duration(0, seconds),
        flow=spills | means(outlets, run.flow, earlier.flow),
        power=means(watercourse.machines, run.machine_power, earlier.power),
        head=means(watercourse.junctions, run.mean_level, earlier.head),
        volume_change={
            name: float(run.volume(name)[last] - run.volume(name)[first]) + earlier.volume_change.get(name, 0)
            for name in watercourse.reservoirs
        },
    )
