"""Flags that are given twice with different values.

The last counts, as scripts that override their own defaults rely on, but never in silence. Where the first
names a file that would then go unread, the result would not be of the input meant, so that is refused.
"""

import argparse
import os
import warnings
from collections import defaultdict
from collections.abc import Iterator

from cascade_sim.errors import CaseWarning, InputError, listed

FILE_OPTIONS = ("checkpoint", "strategy")  # An optimiser's options that name a file or a folder.

_INPUT_FILES = ("--schedule", "--state", "--levels")
_KEYED_FLAGS = ("set", "option", "where", "ensemble")  # These take KEY=VALUE, once for each key.


class StoreAndRemember(argparse.Action):
    """Argparse's default action, which also keeps in `values_given` every value that a flag was given."""

    def __call__(
        self,
        parser: argparse.ArgumentParser,
        namespace: argparse.Namespace,
        values: object,
        option_string: str | None = None,
    ) -> None:
        setattr(namespace, self.dest, values)
        if option_string:
            flag = f"--{self.dest.replace('_', '-')}"
            vars(namespace).setdefault("values_given", []).append((flag, str(values)))


def check_repeats(arguments: argparse.Namespace) -> None:
    """Refuse or warn of each value that a later one displaces."""
    by_flag = defaultdict(list)
    for flag, value in _values_given(arguments):
        by_flag[flag].append(value)
    for flag, values in by_flag.items():
        *earlier, last = values
        if _names_input_file(flag):
            if unread := [name for name in earlier if os.path.realpath(name) != os.path.realpath(last)]:
                raise InputError(
                    f"{flag} takes one file, so {listed(dict.fromkeys(unread))} would go unread "
                    f"beside {last}; give only one"
                )
        elif dropped := [value for value in earlier if value != last]:
            text = f"{flag} is given more than once: {last} counts, and not {listed(dict.fromkeys(dropped))}"
            warnings.warn(text, CaseWarning, stacklevel=1)


def _values_given(arguments: argparse.Namespace) -> Iterator[tuple[str, str]]:
    """Yield each flag with its value, in order. A key counts as part of its flag, as in "--set name"."""
    yield from getattr(arguments, "values_given", ())
    for name in _KEYED_FLAGS:
        for text in getattr(arguments, name, None) or ():
            key, equals, value = text.partition("=")
            if equals:
                yield f"--{name} {key.strip()}", value.strip()


def _names_input_file(flag: str) -> bool:
    name, _, key = flag.partition(" ")
    return name in (*_INPUT_FILES, "--ensemble") or (name == "--option" and key in FILE_OPTIONS)
