"""The recent past that a saved state holds, so that limits are judged across the cut as in one run."""

from collections.abc import Callable, Iterable, Mapping

import numpy as np

from cascade_sim.checking.position import power_balance
from cascade_sim.checking.quantities import period_values
from cascade_sim.engine.run import Run
from cascade_sim.model.constraints import constraints_of
from cascade_sim.model.initial import EarlierPeriods, Stretch
from cascade_sim.model.past import interval_so_far, means_spill, settings_digest
from cascade_sim.model.ramp_windows import ramp_windows
from cascade_sim.model.series import Floats
from cascade_sim.model.time import Duration


def history_at_end(run: Run) -> dict[str, object]:
    """Return those keys of the next run's `initial`. `run` is cut at each change of setpoint or limit."""
    return _last_periods(run) | {"earlier_periods": _earlier_periods(run)}


def _earlier_periods(run: Run) -> EarlierPeriods | None:
    """The whole periods that the ramp rules will look back on."""
    is_cut = run.time.whole_edges[-1] > run.time.last
    named: dict[str, dict[str, Floats]] = {"flow": {}, "level": {}}
    ages = np.zeros(0)
    for constraint in (each for each in constraints_of(run.case) if each.licence):
        assert constraint.licence is not None
        windows = ramp_windows(run.case, constraint)
        values, starts = np.r_[windows.earlier, period_values(run, constraint)], windows.starts
        before = starts[-1] - starts[:-1] if is_cut else run.time.last - starts
        values = values[: len(before)]
        matters = ((before <= constraint.licence.per.seconds) | (before == before[-1])) & ~np.isnan(values)
        if matters.sum() > len(named[constraint.quantity].get(constraint.object, ())):
            named[constraint.quantity][constraint.object] = values[matters]
            ages = max(ages, before[matters], key=len)
    return EarlierPeriods(before=ages, **named) if len(ages) else None


def _last_periods(run: Run) -> dict[str, object]:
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
            imbalance=0 if isinstance(run.case.market.position, str) else power_balance(run).imbalance[-1],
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
