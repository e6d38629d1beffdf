"""The command line: arguments and printing, and no logic."""

import argparse
import gc
import io
import os
import re
import signal
import sys
import warnings
from collections.abc import Sequence
from contextlib import suppress
from typing import NoReturn

from cascade_sim.cli import (
    checking,
    comparing,
    compiling,
    converting,
    examples,
    inflow,
    optimising,
    replanning,
    schema,
    series,
)
from cascade_sim.cli.failures import FAILED, report_failure
from cascade_sim.cli.outputs import NotSavedError
from cascade_sim.cli.repeats import StoreAndRemember, check_repeats
from cascade_sim.errors import CaseWarning, listed, suggestion
from cascade_sim.formats.partial_files import discard_unfinished
from cascade_sim.formats.text import noting_reads
from cascade_sim.version import __version__

INTERRUPTED = 130
_STOPPED = "\nStopped. No file was left half written.\n"

_COMMANDS = {
    "simulate": (checking.add_arguments, checking.simulate, "follow the water under a schedule"),
    "check": (
        checking.add_arguments,
        checking.check,
        "say what is wrong with a plan; exit status 1 if anything is",
    ),
    "replan": (
        replanning.add_arguments,
        replanning.run,
        "find the smallest change that clears a plan's findings",
    ),
    "optimise": (optimising.add_arguments, optimising.run, "make a schedule, and check it"),
    "compare": (comparing.add_arguments, comparing.run, "set the figures of several plans side by side"),
    "inflow": (inflow.add_arguments, inflow.run, "recover the inflow from measured levels"),
    "convert": (
        converting.add_arguments,
        converting.run,
        "write a case in our own format, or a schedule for SHOP",
    ),
    "series": (
        series.add_arguments,
        series.run,
        "show how a file of prices, inflows or schedules is understood",
    ),
    "example": (examples.add_arguments, examples.run, "list the examples, or write one out"),
    "schema": (schema.add_arguments, schema.run, "give the JSON Schema of case files, for an editor"),
    "compile": (compiling.add_arguments, compiling.run, "compile everything now, so that no later run waits"),
}


def parser() -> tuple[argparse.ArgumentParser, dict[str, argparse.ArgumentParser]]:
    """Return that of the whole, and each command's own."""
    whole = argparse.ArgumentParser(
        prog="cascade-sim",
        description="Simulate and check hydropower schedules.",
        epilog="Exit status: 0 done, 1 the plan has findings, 2 bad input or any other failure.",
        allow_abbrev=False,
    )
    whole.add_argument("--version", action="version", version=f"cascade-sim {__version__}")
    commands = whole.add_subparsers(title="commands", dest="command", metavar="COMMAND", required=True)
    for name, (add_arguments, run, summary) in _COMMANDS.items():
        command = commands.add_parser(name, help=summary, description=summary, allow_abbrev=False)
        command.register("action", None, StoreAndRemember)
        add_arguments(command)
        command.add_argument("--json", action="store_true", help="print one JSON object and nothing else")
        command.set_defaults(run=run)
    return whole, commands.choices


def _parsed(words: Sequence[str]) -> argparse.Namespace:
    whole, commands = parser()
    if words and words[0] in _COMMANDS:
        _refuse_unknown_options(commands[words[0]], words[1:])
    elif words and not words[0].startswith("-"):
        hint = suggestion(words[0], _COMMANDS) or f" The commands are {listed(_COMMANDS, 20)}."
        whole.error(f'there is no command "{words[0]}".{hint}')
    return whole.parse_args(words)


def _refuse_unknown_options(command: argparse.ArgumentParser, words: Sequence[str]) -> None:
    """Left to argparse, a misspelt option gets no hint, or the blame falls on one that is then missing."""
    known = command._option_string_actions
    for word in words[: words.index("--")] if "--" in words else words:
        flag = word.partition("=")[0]
        if re.fullmatch(r"--?[A-Za-z][\w-]+", flag) and flag not in known and flag[:2] not in known:
            names = [name[2:] for name in known if name.startswith("--")]
            hint = suggestion(flag.lstrip("-"), names).replace('"', '"--', 1)
            command.exit(FAILED, f"{command.prog} has no option {flag}.{hint or ' --help lists them all.'}\n")


def main(argv: Sequence[str] | None = None) -> int:
    arguments = _parsed(sys.argv[1:] if argv is None else argv)
    with warnings.catch_warnings(), noting_reads() as arguments.files_read:
        warnings.simplefilter("default", CaseWarning)
        warnings.showwarning = lambda message, *_, **__: print(f"Warning: {message}", file=sys.stderr)
        try:
            check_repeats(arguments)
            return int(arguments.run(arguments))
        except NotSavedError as error:
            print(error, file=sys.stderr)
            return FAILED
        except KeyboardInterrupt:
            sys.stderr.write(_STOPPED)
            return INTERRUPTED
        except BrokenPipeError:
            raise
        except BaseException as error:  # Also a plug-in's sys.exit, and a compiled library's panic.
            return report_failure(error, arguments.json)


def _stop(*_: object) -> NoReturn:
    """End here and now: a library may swallow a KeyboardInterrupt, and busy threads would be waited for."""
    discard_unfinished()
    with suppress(OSError):
        os.write(2, _STOPPED.encode())
    os._exit(INTERRUPTED)


def command() -> NoReturn:
    """Run as a process of its own."""
    if signal.getsignal(signal.SIGINT) is signal.default_int_handler:  # A background job ignores Ctrl-C.
        signal.signal(signal.SIGINT, _stop)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):  # A Windows console may lack a letter that a name has.
            stream.reconfigure(errors="backslashreplace")
    # The libraries make many lasting objects as they load. A check ends before these are first swept.
    gc.set_threshold(300_000)
    status = 0
    try:
        status = main()
        sys.stdout.flush()
    except OSError as error:  # Standard output is on a full disk, or its reader has gone.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        if status != FAILED and not isinstance(error, BrokenPipeError):
            status = report_failure(error, as_json=False)
    except Exception as error:
        status = report_failure(error, as_json=False)
    gc.freeze()
    sys.exit(status)
