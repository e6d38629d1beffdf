"""The arguments that name a case, how to run it, and where its results go."""

import argparse
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import cascade_sim as cs
from cascade_sim.errors import InputError, Problem

if TYPE_CHECKING:
    from cascade_sim.model.case import Case

_TABLES = (".csv", ".tsv", ".xlsx", ".xlsm", ".xls", ".ods")


def add_case(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "cases", nargs="+", metavar="CASE", help="case files, ours or SHOP's; a later one wins"
    )
    parser.add_argument(
        "--set",
        action="append",
        default=[],
        metavar="KEY=VALUE",
        help="change the case, as in inflow.Upper=120",
    )


def add_schedule(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--schedule", metavar="FILE", help="a schedule in place of the case's: netCDF, CSV or xlsx"
    )


def add_plan(parser: argparse.ArgumentParser) -> None:
    add_schedule(parser)
    parser.add_argument(
        "--follow",
        choices=["power", "discharge"],
        default="power",
        help="which counts where a schedule has both",
    )
    parser.add_argument("--step", default="10s", help="the longest time step (default: 10s)")


def add_what_ifs(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--state", metavar="FILE", help="go on from a saved state, or from the end of a saved result"
    )
    parser.add_argument(
        "--now", metavar="TIME", help='start at this time, or "now", from where the plan has led'
    )
    parser.add_argument(
        "--what-if",
        action="append",
        default=[],
        metavar="CHANGE",
        help='as in "R6 +100 m3/s for 24h", "G1 out from 14:00", "G1 max 30 MW", "P4 +20 MW until 06:00", '
        '"R6 at 461.2 m", "buy price +10%%", "position +20 MW for 1h", "aFRR activated for 15min"',
    )


def add_what_may_change(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--frozen-until", metavar="TIME", help="leave the periods that start before this alone"
    )
    parser.add_argument(
        "--lock", action="append", default=[], metavar="NAME", help="leave a unit, plant or gate alone"
    )
    parser.add_argument("--round-to", metavar="MW", help="give the MW in whole steps of this, as in 0.1")


def rounding_step(arguments: argparse.Namespace) -> float | None:
    from cascade_sim.planning.replanning.rounding import as_rounding_step
    from cascade_sim.planning.what_if.parsing import with_decimal_points

    typed = arguments.round_to
    return None if typed is None else as_rounding_step(with_decimal_points(typed))


def load_case(arguments: argparse.Namespace) -> "Case":
    try:
        return cs.load(arguments.cases, changes=settings(arguments.set, "--set"))
    except InputError as error:
        raise InputError(_with_advice(problem, arguments) for problem in error.problems) from None


def _with_advice(problem: Problem, arguments: argparse.Namespace) -> Problem:
    """Say where a table belongs that was given as a case."""
    path = Path(problem.file or "")
    if path not in map(Path, arguments.cases) or path.suffix.lower() not in _TABLES or not path.is_file():
        return problem
    advice = f"A case names its prices and inflows as {{file: {path.name}, column: ...}}"
    if arguments.command != "compare":
        advice = f"If it is the plan, put --schedule before it. {advice}"
    return replace(problem, cause=f"this is a table, not a case. {advice}", line=None, place=())


def case_as_asked(arguments: argparse.Namespace) -> "Case":
    """Load the case, and apply its state, schedule and what-ifs."""
    case = load_case(arguments)
    arguments.notes_read = case.notes
    _start_the_engine()
    if arguments.state:
        changes = settings(arguments.set, "--set")
        measured = {key: value for key, value in changes.items() if key.split(".")[0] == "initial"}
        case = cs.resume(case, arguments.state).updated(measured)
    if arguments.schedule and getattr(arguments, "until", None):
        from cascade_sim.planning.what_if import as_far_as_scheduled

        case = as_far_as_scheduled(case, arguments.schedule, arguments.until, arguments.now)
    return cs.what_if(
        case, *arguments.what_if, now=arguments.now, schedule=arguments.schedule, follow=arguments.follow
    )


def _start_the_engine() -> None:
    """Only once the case has loaded, so that a fault in it is told without waiting for Numba."""
    from cascade_sim.engine.numba_start import start_numba

    start_numba()


def settings(texts: list[str], flag: str) -> dict[str, Any]:
    """Read each KEY=VALUE, with the value spelt as in a case file."""
    from cascade_sim.formats.yaml_text import parse_yaml

    found: dict[str, Any] = {}
    for text in texts:
        key, equals, value = (part.strip() for part in text.partition("="))
        if not (key and equals and value):
            raise InputError(f'{flag} takes KEY=VALUE, found "{text}"')
        found.pop(key, None)
        found[key] = parse_yaml(value, f"{flag} {key}").content
    return found
