"""Limits on levels, volumes, flows and power."""

from collections.abc import Iterator

import numpy as np

from cascade_sim.checking.findings import TOLERANCES, Finding, episodes_of, figure, finding
from cascade_sim.engine.run import Run
from cascade_sim.model.series import Floats

_UNITS = {"level": "m", "volume": "Mm3", "flow": "m3/s", "power": "MW"}


def limit_findings(run: Run) -> Iterator[Finding]:
    limits = run.case.limits
    for quantity in _UNITS:
        for bound, sign in (("min", 1), ("max", -1)):
            for name, series in getattr(limits, f"{bound}_{quantity}").items():
                yield from _beyond(run, quantity, sign, name, run.strictest(series, sign))
    for name, gate in run.watercourse.gates.items():
        if gate.max_flow is not None or gate.level_curves:
            # A gate that goes by its opening follows its curves of itself.
            levels = _extreme(run, "level", -1, gate.from_) + np.where(
                run.setting("gate_opening", name) > 0, 1e6, 0
            )
            yield from _beyond(run, "flow", -1, name, gate.capacity(levels), "capacity")
        if (out := run.is_out(name)).any():
            asked = np.nan_to_num(run.setting("gate_flow", name)) * out
            yield from episodes_of(run).of_worst(
                "max_flow",
                name,
                asked,
                "m3/s",
                lambda worst, _: f"{name} is to pass up to {worst} while it is out, {{when}}",
            )
    for name in run.case.schedule.hold_level:
        reservoir, held = (
            (run.watercourse.plants.get(name) or run.watercourse.gates[name]).from_,
            run.setting("hold_level", name),
        )
        level = run.level(reservoir)
        rising = level[1:] >= level[:-1] - 1e-9  # On its way down to the level, it does all that is asked.
        yield from episodes_of(run).of_worst(
            "hold_level",
            name,
            (level[1:] - held) * (rising | (held < run.watercourse.reservoirs[reservoir].level_at(0))),
            "m",
            lambda worst, at: (
                f"{name} cannot hold {reservoir} at {held[at]:g} m {{when}}: it is up to {worst} above"
            ),
        )
    for name, least in limits.end_volume.items():
        volume = run.volume(name)[-1]
        if least - volume > TOLERANCES["Mm3"]:
            what = f"{name} ends {figure(least - volume)} Mm3 below its end volume of {least:g} Mm3, {{when}}"
            yield finding(run.time, "end_volume", name, (run.time.last,) * 2, least - volume, "Mm3", what)


def _extreme(run: Run, quantity: str, sign: int, name: str) -> Floats:
    """Lakes are judged at every step; flows and power by their means."""
    if quantity in ("flow", "power"):
        return run.flow(name) if quantity == "flow" else run.power(name)
    if name not in run.watercourse.reservoirs:
        return run.mean_level(name)
    volume = run.least_volume(name) if sign > 0 else run.greatest_volume(name)
    return volume if quantity == "volume" else run.watercourse.reservoirs[name].level_at(volume)


def _beyond(
    run: Run, quantity: str, sign: int, name: str, limit: Floats, noun: str = ""
) -> Iterator[Finding]:
    bound, side, noun = (
        ("min", "below", f"least {quantity}") if sign > 0 else ("max", "above", noun or f"highest {quantity}")
    )
    unit = _UNITS[quantity]
    return episodes_of(run).of_worst(
        f"{bound}_{quantity}",
        name,
        sign * (limit - _extreme(run, quantity, sign, name)),
        unit,
        lambda worst, at: f"{name} is up to {worst} {side} its {noun} of {limit[at]:g} {unit} {{when}}",
    )
