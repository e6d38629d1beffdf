"""Bad input, told in full: every problem with its file, line, object and cause."""

import difflib
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import groupby

Place = tuple[str | int, ...]

MOST_PROBLEMS_SHOWN = 50


@dataclass(frozen=True)
class Problem:
    """One fault. `place` is the path of keys that leads to it in a case."""

    cause: str
    place: Place = ()
    file: str | None = None
    line: int | None = None

    def __str__(self) -> str:
        where = [f"line {self.line}"] if self.line is not None else []
        if self.place:
            where.append(dotted(self.place))
        return f"{', '.join(where)}: {self.cause}" if where else self.cause


class InputError(ValueError):
    """The input cannot be used as it stands. Its text names every fault, with its file, line and key.

    Parameters
    ----------
    problems : str, Problem or iterable of Problem
        The cause in a planner's words, or each fault with its place.

    Attributes
    ----------
    problems : tuple of Problem
        Each fault, with its `cause`, the keys that lead to it as `place`, and its `file` and `line`.

    Examples
    --------
    >>> import cascade_sim as cs
    >>> try:
    ...     cs.example("two-plants").updated({"initial.volume.Reservoir1": -1})
    ... except cs.InputError as error:
    ...     print(error)
    initial.volume.Reservoir1: must be at least 0, found "-1"
    """

    def __init__(self, problems: str | Problem | Iterable[Problem]) -> None:
        if isinstance(problems, str):
            problems = Problem(problems)
        self.problems = (problems,) if isinstance(problems, Problem) else tuple(dict.fromkeys(problems))
        super().__init__(self.problems)

    def __str__(self) -> str:
        if len(self.problems) == 1 and self.problems[0].file is None:
            return str(self.problems[0])
        lines = []
        ordered = sorted(self.problems, key=lambda problem: (problem.file or "", problem.line or 0))
        for file, group in groupby(ordered, key=lambda problem: problem.file):
            problems = list(group)
            lines.append(f"{file or 'The input'} has {counted(len(problems), 'problem')}")
            lines += [f"  {problem}" for problem in problems[:MOST_PROBLEMS_SHOWN]]
            if len(problems) > MOST_PROBLEMS_SHOWN:
                lines.append(f"  and {len(problems) - MOST_PROBLEMS_SHOWN} more")
        return "\n".join(lines)

    def _render_traceback_(self) -> list[str]:
        """A notebook shows this in place of a traceback: the fault is in the input, not in those lines."""
        return f"InputError: {self}".splitlines()


class CaseWarning(UserWarning):
    """Something was assumed or left out, and the numbers depend on it.

    `simulate` issues these through the module `warnings`. `check` lists the texts in its report instead.

    Examples
    --------
    >>> import warnings
    >>> import cascade_sim as cs
    >>> case = cs.example("two-plants").updated({"initial.volume.Reservoir1": 9_500_000})
    >>> with warnings.catch_warnings(action="error", category=cs.CaseWarning):
    ...     cs.simulate(case)
    Traceback (most recent call last):
    cascade_sim.errors.CaseWarning: initial.volume.Reservoir1 is 9500000 Mm3, ... is it in m3?
    """


@contextmanager
def collected_warnings() -> Iterator[list[str]]:
    """Gather the texts of CaseWarnings in a list, filled on leaving, instead of showing them."""
    texts: list[str] = []
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", CaseWarning)
        yield texts
    for warning in caught:
        if issubclass(warning.category, CaseWarning):
            texts.append(str(warning.message))
        else:
            warnings.warn_explicit(warning.message, warning.category, warning.filename, warning.lineno)


def dotted(place: Place) -> str:
    """Spell a place as users type it; positions in lists count from 1."""
    if len(place) > 2 and place[0] == "watercourse":
        place = place[1:]
    return "".join(f"[{key + 1}]" if isinstance(key, int) else f".{key}" for key in place).removeprefix(".")


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def listed(names: Iterable[str], most: int = 6) -> str:
    """Join names as in a sentence, cutting a long list short."""
    shown = list(names)
    if len(shown) > most:
        shown[most - 1 :] = [f"{len(shown) - most + 1} more"]
    return " and ".join(filter(None, [", ".join(shown[:-1]), *shown[-1:]]))


def suggestion(typed: str, known: Iterable[str]) -> str:
    """Return ' Did you mean "x"?' for the nearest known name, or nothing."""
    by_folded = {name.casefold(): name for name in known}
    nearest = difflib.get_close_matches(typed.casefold()[:100], by_folded, n=1)
    return f' Did you mean "{by_folded[nearest[0]]}"?' if nearest else ""
