"""Keeping what is derived from the frozen parts of a case, for as long as those parts live."""

import functools
import weakref
from collections.abc import Callable
from typing import Any, ParamSpec, TypeVar

Arguments = ParamSpec("Arguments")
Answer = TypeVar("Answer")

_MOST_VARIANTS = 6  # Answers for the same parts, with other keywords.


def cached_by_identity(function: Callable[Arguments, Answer]) -> Callable[Arguments, Answer]:
    """Cache a function of things that never change, such as parts, series and edges.

    Positional arguments count by identity, and an answer is dropped as soon as one of them is. So an answer
    must not refer to them. Keywords count by value. Callers share an answer, and must not change it.

    Threads need no lock: each step is one operation on a dict, and at worst two work out the same answer.
    """
    known: dict[tuple[int, ...], tuple[dict[Any, Answer], list[weakref.ref[Any]]]] = {}

    @functools.wraps(function)
    def cached(*parts: Arguments.args, **keywords: Arguments.kwargs) -> Answer:
        identities, variant = tuple(map(id, parts)), tuple(keywords.items())
        if (entry := known.get(identities)) is None:
            forget = functools.partial(known.pop, identities)  # The dead reference serves as its default.
            references = [weakref.ref(part, forget) for part in parts if part is not None]
            entry = known.setdefault(identities, ({}, references))
        answers = entry[0]
        try:
            return answers[variant]
        except KeyError:
            pass
        answer = function(*parts, **keywords)
        for oldest in list(answers)[: 1 - _MOST_VARIANTS]:
            answers.pop(oldest, None)
        return answers.setdefault(variant, answer)

    return cached
