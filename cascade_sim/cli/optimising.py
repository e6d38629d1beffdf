"""The command `optimise`."""

import argparse
import json
from typing import TYPE_CHECKING, Any

import cascade_sim as cs
from cascade_sim.cli.cases import add_case, add_what_ifs, case_as_asked, settings
from cascade_sim.cli.outputs import deliver, output_paths
from cascade_sim.cli.repeats import FILE_OPTIONS
from cascade_sim.errors import InputError

if TYPE_CHECKING:
    import xarray as xr


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_case(parser)
    add_what_ifs(parser)
    parser.add_argument("--method", default="milp", help="an installed optimiser (default: milp)")
    parser.add_argument("--option", action="append", default=[], metavar="KEY=VALUE", help="as in window=14d")
    parser.add_argument("-o", "--output", metavar="FILE", help="save the schedule, as .nc or .csv")
    parser.add_argument("--report", metavar="FILE", help="save a page that shows it all, as .html")
    parser.add_argument("--save-strategy", metavar="FILE", help="save the strategy of sdp or sddp, as .nc")
    parser.add_argument("--save-simulation", metavar="FILE", help="save its simulated paths, as .nc")
    parser.set_defaults(schedule=None, follow="power")


def _typed(value: Any) -> Any:
    """Numbers, true and false become such; all else stays text."""
    try:
        return json.loads(value) if isinstance(value, str) else value
    except ValueError:
        return value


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
    output, page, strategy, simulation = output_paths(
        arguments,
        output=(".nc", ".csv"),
        report=(".html", ".htm"),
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
