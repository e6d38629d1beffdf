"""The command `replan`."""

import argparse

import cascade_sim as cs
from cascade_sim.cli.cases import (
    add_case,
    add_plan,
    add_what_ifs,
    add_what_may_change,
    case_as_asked,
    rounding_step,
)
from cascade_sim.cli.outputs import deliver, output_paths
from cascade_sim.cli.saved_cases import CASE_ENDINGS, add_save_case, write_case


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_case(parser)
    add_plan(parser)
    add_what_ifs(parser)
    add_what_may_change(parser)
    parser.add_argument("-o", "--output", metavar="FILE", help="save the new schedule, as .nc or .csv")
    parser.add_argument("--report", metavar="FILE", help="save a page that shows it all, as .html")
    add_save_case(parser)


def run(arguments: argparse.Namespace) -> int:
    case = case_as_asked(arguments)
    output, page, saved_case = output_paths(
        arguments, output=(".nc", ".csv"), report=(".html", ".htm"), save_case=CASE_ENDINGS
    )
    fixed = cs.replan(
        case,
        step=arguments.step,
        follow=arguments.follow,
        frozen_until=arguments.frozen_until,
        locked=arguments.lock,
        round_to=rounding_step(arguments),
    )
    deliver(
        arguments,
        {
            output: lambda path: cs.save(fixed.schedule, path),
            page: lambda path: cs.save_report(fixed, path),
            saved_case: lambda path: write_case(fixed.case, path, arguments),
        },
        fixed,
        fixed.as_json(),
    )
    return 0 if fixed.report.ok else 1
