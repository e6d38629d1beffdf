"""The arguments that name a case and how to run it."""

import argparse
from pathlib import Path
from typing import TYPE_CHECKING, Any

from cascade_sim.errors import InputError, Problem

if TYPE_CHECKING:
    from cascade_sim.model.case import Case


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


def add_plan(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--schedule", metavar="FILE", help="a schedule in place of the case's: netCDF, CSV or xlsx"
    )
    parser.add_argument(
        "--follow",
        choices=["power", "discharge"],
        default="power",
        help="which counts where a schedule has both",
    )
    parser.add_argument("--step", default="10s", help="the longest time step (default: 10s)")


def load_case(arguments: argparse.Namespace) -> "Case":
    from cascade_sim.formats.case_file import load

    return load(arguments.cases, changes=settings(arguments.set, "--set"))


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


def output_path(arguments: argparse.Namespace, name: str | None) -> Path | None:
    """Refuse, before any long work, a destination that cannot be written or that is one of the inputs."""
    from cascade_sim.formats.atomic import require_writable

    if name is None:
        return None
    path = Path(name)
    require_writable(path)
    inputs = [*arguments.cases, *(getattr(arguments, key, None) for key in ("schedule", "levels"))]
    if path.exists() and any(other and Path(other).exists() and path.samefile(other) for other in inputs):
        raise InputError(Problem("it is one of the inputs, and would be lost; name another file", file=name))
    return path
