"""The command `compare`."""

import argparse
import math
from typing import TYPE_CHECKING

from cascade_sim.cli.cases import load_case
from cascade_sim.cli.outputs import deliver
from cascade_sim.errors import InputError

if TYPE_CHECKING:
    from cascade_sim.model.case import Case


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "cases", nargs="+", metavar="CASE", help="two or more whole cases, such as those from --save-case"
    )
    parser.add_argument(
        "--now", metavar="TIME", help='start all at this time, or "now", each from where its plan has led'
    )


def run(arguments: argparse.Namespace) -> int:
    from cascade_sim.planning.comparing import Comparison, from_one_time

    if len(set(arguments.cases)) < 2:
        raise InputError("name at least two case files to compare")
    cases = {file: _whole_case(file) for file in arguments.cases}
    if arguments.now:
        cases = from_one_time(cases, arguments.now)
    comparison = Comparison.of(cases)
    plans = {
        name: {label: None if math.isnan(number) else number for label, number in figures.items()}
        for name, figures in comparison.figures.items()
    }
    deliver(arguments, {}, comparison, {"plans": plans, "warnings": comparison.warnings})
    return 0


def _whole_case(file: str) -> "Case":
    case = load_case(argparse.Namespace(cases=[file], set=[], command="compare"))
    if case.time is None:
        raise InputError(f"{file} has no time; each file to compare is a whole case, as from --save-case")
    return case
