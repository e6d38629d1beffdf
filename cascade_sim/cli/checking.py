"""The commands `simulate` and `check`."""

import argparse
import json
import sys
from typing import TYPE_CHECKING

import cascade_sim as cs
from cascade_sim.cli.cases import add_case, add_plan, load_case, output_path

if TYPE_CHECKING:
    from cascade_sim.planning.checking.report import Report


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_case(parser)
    add_plan(parser)
    parser.add_argument("--resolution", help="the length of the result's intervals (default: the period)")
    parser.add_argument("-o", "--output", metavar="FILE", help="save the result, as .nc or .csv")
    parser.add_argument("--until", metavar="TIME", help='stop early, as in "2026-01-06 12:00"')
    parser.add_argument(
        "--state", metavar="FILE", help="go on from a saved state, or from the end of a saved result"
    )
    parser.add_argument("--save-state", metavar="FILE", help="save the state at the end")


def simulate(arguments: argparse.Namespace) -> int:
    _report(arguments)
    return 0


def check(arguments: argparse.Namespace) -> int:
    return 0 if _report(arguments).ok else 1


def _report(arguments: argparse.Namespace) -> "Report":
    from cascade_sim.formats.results import require_result_path

    output, state = output_path(arguments, arguments.output), output_path(arguments, arguments.save_state)
    if output:
        require_result_path(output)
    case = load_case(arguments)
    if arguments.state:
        case = cs.resume(case, arguments.state)
    options = {"follow": arguments.follow, "until": arguments.until}
    report = cs.check(case, arguments.schedule, arguments.step, arguments.resolution, **options)
    if output:
        cs.save(report.result, output)
    if state:
        cs.save_state(report.result, state)
    print(json.dumps(report.as_json()) if arguments.json else report, flush=True)
    for path in filter(None, (output, state)):
        print(f"Saved {path}", file=sys.stderr)
    return report
