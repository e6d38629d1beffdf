"""What a command says when it cannot finish. Status 1 is kept for a plan that has findings."""

import json
import sys
import traceback
from contextlib import suppress

from cascade_sim.errors import InputError
from cascade_sim.version import __version__

FAILED = 2


def report_failure(error: BaseException, as_json: bool) -> int:
    """Tell what happened, and return the exit status."""
    message = _foreseen_message(error)
    with suppress(OSError, ValueError):  # The stream may be closed, or on the disk that is full.
        if message is None:
            summary = "".join(traceback.format_exception_only(error)).strip()
            message = (
                f"cascade-sim {__version__} met an error that it did not foresee: {summary}\n"
                "This says nothing about the plan. Please report it, with the traceback and the command."
            )
            traceback.print_exception(error, file=sys.stderr)
        print(message, file=sys.stderr)
    if as_json:
        with suppress(OSError, ValueError):
            print(json.dumps({"ok": False, "error": message}))
    return FAILED


def _foreseen_message(error: BaseException) -> str | None:
    # The water balance and the solver raise ArithmeticError itself. Its subclasses are faults in the code.
    if isinstance(error, InputError) or type(error) is ArithmeticError:
        return str(error)
    if isinstance(error, MemoryError):
        return "cascade-sim ran out of memory. Try a shorter horizon, longer periods or fewer members"
    if isinstance(error, OSError):  # Such as a full disk under standard output or the compiler's cache.
        return f"cascade-sim could not finish: {error}"
    return None
