"""The report: one HTML page that needs nothing but itself."""

from pathlib import Path

from cascade_sim.errors import InputError
from cascade_sim.formats.arguments import PathLike
from cascade_sim.formats.atomic import require_writable, write_text
from cascade_sim.planning.optimising import Plan
from cascade_sim.planning.replanning.outcome import Replan
from cascade_sim.planning.report import Report
from cascade_sim.version import __version__
from cascade_sim.views.charts import changed_objects, close_ups, commitments, overviews
from cascade_sim.views.markup import outcome_values, rendered
from cascade_sim.views.schedule_sheet import schedule_sheets

MOST_FINDINGS = 12  # The rest are counted by kind, and unfold on a click.


def save_report(outcome: Report | Replan | Plan, path: PathLike) -> None:
    """Write the verdict, the findings, the totals, the schedule and the pictures as one offline page.

    Parameters
    ----------
    outcome : Report, Replan or Plan
        What `check`, `replan` or `optimise` returned.
    path : path
        The HTML file to write.

    Examples
    --------
    >>> from pathlib import Path
    >>> import cascade_sim as cs
    >>> cs.save_report(cs.check(cs.example("two-plants")), "report.html")
    >>> "The plan holds" in Path("report.html").read_text(encoding="utf-8")
    True
    """
    if not isinstance(outcome, Report | Replan | Plan):
        raise InputError(
            f"a report is made from what check, replan or optimise returns, found {type(outcome).__name__}"
        )
    require_writable(Path(path))
    drawn = outcome.report if isinstance(outcome, Plan) else outcome
    page = rendered(
        "page.html",
        **outcome_values(outcome),
        close_ups=close_ups(drawn),
        changed=changed_objects(drawn),
        commitments=commitments(drawn),
        schedule=schedule_sheets(drawn),
        overviews=overviews(drawn),
        most=MOST_FINDINGS,
        version=__version__,
    )
    write_text(Path(path), page)
