"""What the reader has to tell: faults that stop it, and notes that every run repeats."""

from collections import defaultdict
from dataclasses import dataclass, field
from typing import NamedTuple

from cascade_sim.errors import Place, Problem, listed
from cascade_sim.formats.yaml_text import Document

NOT_SIMULATED = "These SHOP inputs are not simulated, so flows and power may differ from SHOP's"
NOT_CHECKED = "These SHOP rules are not checked"
NOT_VALUED = "These SHOP costs and values are left out of the plan's value"
NOT_KNOWN = "These SHOP inputs are unknown to this version and were not used"
ASSUMED = "Where SHOP's files leave it open, this was assumed"
_HEADINGS = (NOT_SIMULATED, NOT_KNOWN, ASSUMED, NOT_CHECKED, NOT_VALUED)


class Origin(NamedTuple):
    """Where something stands in a SHOP file. A later file has a higher `rank`."""

    document: Document
    place: Place
    rank: int

    def inside(self, *keys: str | int) -> "Origin":
        return self._replace(place=(*self.place, *keys))

    @property
    def source(self) -> tuple[str, int | None]:
        return self.document.source_of(self.place)


@dataclass
class Remarks:
    problems: list[Problem] = field(default_factory=list)
    _noted: dict[str, dict[str, list[str]]] = field(default_factory=lambda: defaultdict(dict))

    def fault(self, origin: Origin, cause: str, about: Place = ()) -> None:
        self.problems.append(Problem(cause, about, *origin.source))

    def note(self, heading: str, what: str, *names: str) -> None:
        """Record something under one of the headings, with the objects that it concerns."""
        self._noted[heading].setdefault(what, []).extend(names)

    def notes(self) -> list[str]:
        """Return at most one note for each heading."""
        return [
            f"{heading}: " + "; ".join(_with_names(*item) for item in self._noted[heading].items())
            for heading in _HEADINGS
            if self._noted[heading]
        ]


def _with_names(what: str, names: list[str]) -> str:
    return f"{what} ({listed(dict.fromkeys(names))})" if names else what
