"""The command `inflow`."""

import argparse

import cascade_sim as cs
from cascade_sim.cli.cases import add_case, add_plan, load_case
from cascade_sim.cli.outputs import deliver, output_paths
from cascade_sim.tables import table_lines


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
    rows = [[name, *(f"{value:z.2f}" for value in row.values())] for name, row in table.items()]
    lines = table_lines([["Inflow, m3/s", *figures], *rows], figure_width=10)
    dataset = inflow.to_dataset().assign_attrs(timezone=inflow.attrs["timezone"])
    deliver(arguments, {output: lambda path: cs.save(dataset, path)}, "\n".join(lines), {"inflow": table})
    return 0
