"""The command `optimise`."""

import argparse
import json
from typing import TYPE_CHECKING, Any

import cascade_sim as cs
from cascade_sim.cli.cases import (
    add_case,
    add_schedule,
    add_what_ifs,
    add_what_may_change,
    case_as_asked,
    rounding_step,
    settings,
)
from cascade_sim.cli.outputs import deliver, output_paths
from cascade_sim.cli.repeats import FILE_OPTIONS
from cascade_sim.cli.saved_cases import CASE_ENDINGS, add_save_case, write_case
from cascade_sim.errors import InputError

if TYPE_CHECKING:
    import xarray as xr


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_case(parser)
    add_schedule(parser)
    add_what_ifs(parser)
    add_what_may_change(parser)
    parser.add_argument("--method", default="milp", help="an installed optimiser (default: milp)")
    parser.add_argument("--option", action="append", default=[], metavar="KEY=VALUE", help="as in window=14d")
    parser.add_argument("-o", "--output", metavar="FILE", help="save the schedule, as .nc or .csv")
    parser.add_argument("--report", metavar="FILE", help="save a page that shows it all, as .html")
    add_save_case(parser)
    parser.add_argument("--save-strategy", metavar="FILE", help="save the strategy of sdp or sddp, as .nc")
    parser.add_argument("--save-simulation", metavar="FILE", help="save its simulated paths, as .nc")
    parser.set_defaults(follow="power")


def _typed(value: Any) -> Any:
    """Numbers, true and false become such; all else stays text."""
    try:
        return json.loads(value) if isinstance(value, str) else value
    except ValueError:
        return value


def _options_from_flags(arguments: argparse.Namespace, options: dict[str, object]) -> dict[str, object]:
    """Only those that are given, since a method need not have them."""
    flags = {
        "frozen_until": ("--frozen-until", arguments.frozen_until),
        "locked": ("--lock", arguments.lock),
        "round_to": ("--round-to", rounding_step(arguments)),
    }
    for option, (flag, value) in flags.items():
        if value and option in options:
            raise InputError(f"{flag} and --option {option} are the same thing; give only one")
    return {option: value for option, (_, value) in flags.items() if value}


def run(arguments: argparse.Namespace) -> int:
    case = case_as_asked(arguments)
    options = {
        key: value if key in FILE_OPTIONS else _typed(value)
        for key, value in settings(arguments.option, "--option").items()
    }
    if options.keys() & {"case", "method"}:
        raise InputError("the case and the method are no options: give them as in river.yaml --method sdp")
    arguments.files_read = [
        *arguments.files_read,
        *(value for value in options.values() if isinstance(value, str)),
    ]
    options |= _options_from_flags(arguments, options)
    output, page, saved_case, strategy, simulation = output_paths(
        arguments,
        output=(".nc", ".csv"),
        report=(".html", ".htm"),
        save_case=CASE_ENDINGS,
        save_strategy=(".nc",),
        save_simulation=(".nc",),
    )
    if (strategy or simulation) and arguments.method == "milp":
        raise InputError("milp makes no strategy to save; to plan with one, give --option strategy=FILE")
    plan = cs.optimise(case, arguments.method, **options)
    deliver(
        arguments,
        {
            output: lambda path: cs.save(plan.schedule, path),
            page: lambda path: cs.save_report(plan, path),
            saved_case: lambda path: write_case(plan.case, path, arguments),
            strategy: lambda path: cs.save(_given(plan.strategy, "strategy"), path),
            simulation: lambda path: cs.save(_given(plan.simulation, "simulation"), path),
        },
        plan,
        plan.as_json(),
    )
    return 0 if plan.report.ok else 1


def _given(dataset: "xr.Dataset | None", what: str) -> "xr.Dataset":
    if dataset is None:
        raise InputError(f"this optimiser gave no {what} to save")
    return dataset
