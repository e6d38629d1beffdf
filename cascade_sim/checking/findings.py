"""What `check` finds, and how intervals at fault become episodes."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from datetime import datetime
from typing import Any

import numpy as np

from cascade_sim.engine.run import Run
from cascade_sim.model.series import Floats
from cascade_sim.model.time import Instants, Time
from cascade_sim.model.window import fixed_stamp

# Anything less than these is numerical dust.
TOLERANCES = {"Mm3": 1e-4, "m": 1e-3, "m3/s": 0.01, "MW": 0.01, "MWh": 0.01, "h": 1e-6}


@dataclass(frozen=True)
class Finding:
    """One episode of one fault.

    Attributes
    ----------
    kind : str
        Such as "spill", "unit_range" or the key of a limit.
    object : str
        The name of what has it.
    start, end : datetime
        The episode, in local time with its offset.
    amount : float
        Its total, or how far beyond the limit it goes at worst, in `unit`. Of an ensemble, the mean among
        the members that have it.
    unit : str
        "Mm3", "m", "m3/s", "MW", "MWh" or "h".
    message : str
        The finding as a planner would say it.
    probability : float or None
        Of an ensemble, the share of the members that have it.

    Examples
    --------
    >>> import cascade_sim as cs
    >>> spill = cs.check(cs.example("flood")).findings[0]
    >>> spill.kind, spill.object, round(spill.amount, 2), spill.unit
    ('spill', 'R6', 4.57, 'Mm3')
    """

    kind: str
    object: str
    start: datetime
    end: datetime
    amount: float
    unit: str
    message: str
    probability: float | None = None

    def as_json(self) -> dict[str, Any]:
        """Give the finding as the command prints it with --json.

        Returns
        -------
        dict
            Plain values under the attributes' names, with times in ISO 8601.

        Examples
        --------
        >>> import cascade_sim as cs
        >>> cs.check(cs.example("flood")).findings[0].as_json()["start"]
        '2026-01-05T10:00:00+01:00'
        """
        fields = {key: value for key, value in vars(self).items() if value is not None}
        return fields | {"start": self.start.isoformat(), "end": self.end.isoformat()}

    def __str__(self) -> str:
        return self.message


def figure(value: float) -> str:
    """Spell a number with about as many digits as a planner would use."""
    if value == 0 or not math.isfinite(value):
        return f"{value:g}"
    decimals = min(max(2 - math.floor(math.log10(abs(value))), 1), 8)
    return f"{value:,.{decimals}f}".rstrip("0").rstrip(".")


def setting(value: float) -> str:
    """Spell a setpoint just as it is to be set."""
    return f"{value:,.3f}".rstrip("0").rstrip(".")


def money(amount: float, currency: str) -> str:
    """Spell a sum in whole units of its currency, which may have no name."""
    return f"{amount:z,.0f} {currency}".strip()


def spelt_span(time: Time, span: tuple[int, int]) -> str:
    first, last = time.local(span[0]), time.local(span[1])
    return f"{first} to {last[11:] if last[:10] == first[:10] else last}"


def finding(
    time: Time, kind: str, name: str, span: tuple[int, int], amount: float, unit: str, what: str
) -> Finding:
    """`what` may hold {when}, which becomes the span in local time."""
    when = f"from {spelt_span(time, span)}" if span[0] < span[1] else f"at {time.local(span[0])}"
    start, end = (fixed_stamp(time, instant) for instant in span)
    head, _, tail = what.rpartition("{when}")
    return Finding(kind, name, start, end, float(amount), unit, head + when + tail)


def spells(at_fault: np.ndarray) -> list[slice]:
    """Return each unbroken run of True."""
    if not at_fault.any():
        return []
    padded = np.zeros(len(at_fault) + 2, bool)
    padded[1:-1] = at_fault
    turns = np.flatnonzero(padded[1:] != padded[:-1]).tolist()
    return [slice(start, stop) for start, stop in zip(turns[::2], turns[1::2], strict=True)]


@dataclass(frozen=True)
class Episodes:
    """Makes findings from values for the intervals between `edges`."""

    time: Time
    edges: Instants

    def of_total(
        self, kind: str, name: str, amounts: Floats, unit: str, say: Callable[[str], str]
    ) -> Iterator[Finding]:
        """`say` takes the episode's total, spelt with its unit."""
        for spell in spells(amounts > 1e-6 * TOLERANCES[unit]):
            if (total := amounts[spell].sum()) > TOLERANCES[unit]:
                yield finding(
                    self.time, kind, name, self._span(spell), total, unit, say(f"{figure(total)} {unit}")
                )

    def of_worst(
        self,
        kind: str,
        name: str,
        excess: Floats,
        unit: str,
        say: Callable[[str, int], str],
        slack: Floats | float = 0,
    ) -> Iterator[Finding]:
        """`say` takes the worst excess, spelt with its unit, and the interval in which it comes."""
        for spell in spells(excess > TOLERANCES[unit] + slack):
            worst = spell.start + int(excess[spell].argmax())
            what = say(f"{figure(excess[worst])} {unit}", worst)
            yield finding(self.time, kind, name, self._span(spell), excess[worst], unit, what)

    def _span(self, spell: slice) -> tuple[int, int]:
        return int(self.edges[spell.start]), int(self.edges[spell.stop])


def episodes_of(run: Run) -> Episodes:
    return Episodes(run.time, run.edges)
