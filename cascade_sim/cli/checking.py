"""The commands `simulate` and `check`."""

import argparse
from typing import TYPE_CHECKING, Any

import cascade_sim as cs
from cascade_sim.cli.cases import add_case, add_plan, add_what_ifs, case_as_asked
from cascade_sim.cli.outputs import deliver, output_paths
from cascade_sim.cli.saved_cases import CASE_ENDINGS, add_save_case, write_case
from cascade_sim.errors import InputError, listed

if TYPE_CHECKING:
    from cascade_sim.model.case import Case
    from cascade_sim.model.schedule import Follow
    from cascade_sim.planning.report import Report


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_case(parser)
    add_plan(parser)
    add_what_ifs(parser)
    parser.add_argument(
        "--every-step",
        action="store_true",
        help="take every time step, the paper's method, in place of strides",
    )
    parser.add_argument("--until", metavar="TIME", help='stop early, as in "2026-01-06 12:00"')
    parser.add_argument("--resolution", help="the length of the result's intervals (default: the period)")
    parser.add_argument("-o", "--output", metavar="FILE", help="save the result, as .nc or .csv")
    parser.add_argument("--report", metavar="FILE", help="save a page that shows it all, as .html")
    parser.add_argument("--save-state", metavar="FILE", help="save the state at the end, as .yaml")
    add_save_case(parser)
    many = parser.add_argument_group("under many inflows")
    many.add_argument(
        "--ensemble",
        action="append",
        default=[],
        metavar="NAME=FILE",
        help="a reservoir's forecasts, a column for each member; or one netCDF file with inflow for several",
    )
    many.add_argument("--keep", metavar="A,B", help="the variables that the result keeps, as in level,spill")
    many.add_argument("--workers", type=int, help="the number of threads (default: one for each core)")


def simulate(arguments: argparse.Namespace) -> int:
    _report(arguments)
    return 0


def check(arguments: argparse.Namespace) -> int:
    return 0 if _report(arguments).ok else 1


def _forecasts(case: "Case", texts: list[str], what_ifs: list[str]) -> Any:
    if not texts:
        return None
    from cascade_sim.formats.forecasts import forecasts_by_name
    from cascade_sim.planning.what_if import flows_changed

    if all("=" in text for text in texts):
        forecasts = dict(text.split("=", 1) for text in texts)
    elif len(texts) == 1 and texts[0].lower().endswith(".nc"):
        forecasts = forecasts_by_name(texts[0])
    else:
        raise InputError("--ensemble takes NAME=FILE for each reservoir, or one netCDF file")
    if lost := sorted(flows_changed(case, what_ifs) & forecasts.keys()):
        raise InputError(
            f"--ensemble replaces the inflow to {listed(lost)}, so a --what-if cannot change it too"
        )
    return forecasts


def _as_followed(case: "Case", follow: "Follow") -> "Case":
    """The next command follows the power, so a plan that ran by its flows keeps no MW beside them."""
    from cascade_sim.engine.settings import Settings
    from cascade_sim.model.schedule_table import ScheduleTable

    if follow == "power":
        return case
    orders = ScheduleTable.of(case, Settings(case).order_edges, follow).without_claims().applied_to(case)
    claims = {key: getattr(case.schedule, key) for key in ("volume", "spill", "tunnel_flow")}
    return orders.updated({"schedule": claims})


def _report(arguments: argparse.Namespace) -> "Report":
    if arguments.ensemble and arguments.save_state:
        raise InputError("an ensemble keeps no state; simulate one member's inflow for that")
    if arguments.ensemble and arguments.save_case:
        raise InputError("a case holds one inflow, and no ensemble; save it without --ensemble")
    if arguments.until and arguments.save_case:
        raise InputError("with --until, the saved case would end there; to go on from that time, give --now")
    if arguments.keep and not arguments.ensemble:
        raise InputError("--keep is for --ensemble; a single run keeps every variable")
    case = case_as_asked(arguments)
    output, page, state, saved_case = output_paths(
        arguments,
        output=(".nc",) if arguments.ensemble else (".nc", ".csv"),
        report=(".html", ".htm"),
        save_state=(".yaml", ".yml"),
        save_case=CASE_ENDINGS,
    )
    report = cs.check(
        case,
        step=arguments.step,
        resolution=arguments.resolution,
        follow=arguments.follow,
        until=arguments.until,
        inflow=_forecasts(case, arguments.ensemble, arguments.what_if),
        keep=arguments.keep.replace(" ", "").split(",") if arguments.keep else None if output or page else (),
        workers=arguments.workers,
        every_step=arguments.every_step,
    )
    deliver(
        arguments,
        {
            output: lambda path: cs.save(report.result, path),
            page: lambda path: cs.save_report(report, path),
            state: lambda path: cs.save_state(report.result, path),
            saved_case: lambda path: write_case(_as_followed(report.case, arguments.follow), path, arguments),
        },
        report,
        report.as_json(),
    )
    return report
