"""The command `convert`."""

import argparse
import json
import sys

import cascade_sim as cs
from cascade_sim.cli.cases import add_case, add_plan, load_case
from cascade_sim.cli.outputs import output_paths
from cascade_sim.errors import InputError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_case(parser)
    parser.add_argument("-o", "--output", metavar="FILE", required=True, help="the YAML file to write")
    parser.add_argument(
        "--to",
        choices=["case", "shop"],
        default="case",
        help="case: everything, in our own format (default). shop: the schedule, to lay over the SHOP files",
    )
    add_plan(parser)


def run(arguments: argparse.Namespace) -> int:
    from cascade_sim.formats.schedule_dataset import with_reserves
    from cascade_sim.formats.schedules import with_schedule

    if arguments.to == "case" and arguments.follow != "power":
        raise InputError("a case does not hold --follow; give it when the case is run")
    case = with_schedule(load_case(arguments), arguments.schedule)
    (output,) = output_paths(arguments, output=(".yaml", ".yml"))
    assert output is not None
    if arguments.to == "shop":
        result = cs.simulate(case, step=arguments.step, follow=arguments.follow)
        unused = ["discharge", "pump_flow"] if arguments.follow == "power" else ["power", "pump_power"]
        cs.save_shop_overlay(case, with_reserves(result.drop_vars(unused), case), output)
        kind = "SHOP overlay"
    else:
        cs.save(case, output)
        kind = "case" if case.time else "watercourse"
        for note in case.notes:
            print(f"Warning: {note}", file=sys.stderr)
    summary = {"file": str(output), "kind": kind, "warnings": list(case.notes)}
    print(json.dumps(summary) if arguments.json else f"Wrote the {kind} {output}")
    return 0
