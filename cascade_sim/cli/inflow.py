"""The command `inflow`."""

import argparse
import json
import sys

import cascade_sim as cs
from cascade_sim.cli.cases import add_case, add_plan, load_case, output_paths


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_case(parser)
    parser.add_argument(
        "--levels",
        metavar="FILE",
        required=True,
        help="measured levels: a time column, and one for each reservoir",
    )
    add_plan(parser)
    parser.add_argument("-o", "--output", metavar="FILE", help="save the inflow, as .nc or .csv")


def run(arguments: argparse.Namespace) -> int:
    case = load_case(arguments)
    (output,) = output_paths(arguments, output=(".nc", ".csv"))
    inflow = cs.recover_inflow(
        case, arguments.levels, arguments.schedule, arguments.step, follow=arguments.follow
    )
    if output:
        cs.save(inflow.to_dataset().assign_attrs(timezone=inflow.attrs["timezone"]), output)
        print(f"Saved {output}", file=sys.stderr)
    lengths = (inflow["end"] - inflow["time"]).astype(float)
    figures = {
        "mean": inflow.weighted(lengths).mean("time"),
        "min": inflow.min("time"),
        "max": inflow.max("time"),
    }
    table = {
        name: {key: float(values.sel(reservoir=name)) for key, values in figures.items()}
        for name in inflow["reservoir"].values.tolist()
    }
    if arguments.json:
        print(json.dumps({"inflow": table}))
        return 0
    width = max(12, *map(len, table))
    print(f"{'Inflow, m3/s':{width}}{''.join(f'{key:>10}' for key in figures)}")
    for name, row in table.items():
        print(f"{name:{width}}{''.join(f'{value:z10.2f}' for value in row.values())}")
    return 0
