"""Running an optimiser, and checking its plan."""

import inspect
from dataclasses import dataclass, replace
from typing import Any, cast

import xarray as xr

from cascade_sim.checking.findings import money
from cascade_sim.checking.position import position_of
from cascade_sim.checking.value import plan_value
from cascade_sim.display import ShownInNotebooks
from cascade_sim.engine.labelling import labelled
from cascade_sim.engine.running import run_case
from cascade_sim.errors import InputError, counted, listed, suggestion
from cascade_sim.formats.schedule_dataset import as_dataset
from cascade_sim.model.case import Case
from cascade_sim.model.schedule import SETPOINTS
from cascade_sim.planning.checking import check
from cascade_sim.planning.replanning import rounded_schedule
from cascade_sim.planning.replanning.rounding import as_rounding_step
from cascade_sim.planning.report import Report
from cascade_sim.planning.returned_schedule import schedule_of
from cascade_sim.planning.running_plan import Fixed
from cascade_sim.planning.simulation import case_to_run
from cascade_sim.plugins import Optimiser, Proposal, find_optimiser
from cascade_sim.tables import table_lines

_MEANS = {
    "energy_profit": "Energy sales, net",
    "reserve_profit": "Reserve sales",
    "costs": "Costs",
    "profit": "Profit",
    "penalties": "Penalties",
    "end_worth": "Worth of the water left",
}


@dataclass(frozen=True, repr=False, eq=False)
class Plan(ShownInNotebooks):
    """An optimiser's schedule and its own figures, with the simulator's report on it.

    Attributes
    ----------
    schedule : Dataset
        The setpoints in MW and m3/s, with the flows and the volumes in Mm3 that the optimiser expects.
    report : Report
        What `check` says of the schedule.
    case : Case
        The case with its what-ifs and this schedule. Save it, to go on from it later.
    objective : float or None
        The optimiser's own value of the plan, in the prices' currency.
    gap : float or None
        By how much a better plan may exist. For the MILP that is a share of what the plan gains over standing
        still, and for SDP and SDDP of the objective. `remarks` say what it proves.
    history : Dataset or None
        How the method converged, iteration by iteration.
    strategy : Dataset or None
        From `sdp` and `sddp`, the water values in currency/Mm3 and what they follow from.
    simulation : Dataset or None
        From `sdp` and `sddp`, what the strategy does along many paths. A plug-in's `history`, `strategy` and
        `simulation` are passed on as they are, whatever their type.
    absolute_gap : float or None
        The gap in the prices' currency.
    water_value : DataArray or None
        From `milp` and `sddp`, what one more Mm3 in each reservoir and period would earn, in currency/Mm3.

    Examples
    --------
    >>> import cascade_sim as cs
    >>> plan = cs.optimise(cs.example("pumped-storage").updated({"time.duration": "1d"}))
    >>> plan.schedule["power"].dims
    ('time', 'unit')
    """

    schedule: xr.Dataset
    report: Report
    objective: float | None
    gap: float | None
    history: xr.Dataset | None
    strategy: xr.Dataset | None
    simulation: xr.Dataset | None
    absolute_gap: float | None = None
    water_value: xr.DataArray | None = None
    _gap_in_words: str | None = None

    @property
    def case(self) -> Case:
        return self.report.case

    def as_json(self) -> dict[str, Any]:
        """Give the plan as the command prints it with --json.

        Returns
        -------
        dict
            That of the report, with `objective`, both gaps and the means of a strategy's `simulation`.

        Examples
        --------
        >>> import cascade_sim as cs
        >>> cs.optimise(cs.example("pumped-storage").updated({"time.duration": "1d"})).as_json()["ok"]
        True
        """
        return (
            self.report.as_json()
            | {"objective": self.objective, "gap": self.gap, "absolute_gap": self.absolute_gap}
            | self._simulated
        )

    @property
    def _simulated(self) -> dict[str, Any]:
        """The means of a strategy's simulation, and the 95% margin of the mean profit."""
        paths = self.simulation
        if not isinstance(paths, xr.Dataset) or not _MEANS.keys() <= paths.keys():
            return {}
        count = paths.sizes["member"]
        margin = 1.96 * float(paths["profit"].std(ddof=1)) / count**0.5 if count > 1 else None
        means = {name: float(paths[name].sum()) / count for name in _MEANS}
        return {"simulation": {"paths": count, **means, "profit_margin": margin}}

    @property
    def remarks(self) -> list[str]:
        """What the text, the page and a notebook all say of the optimiser's own value."""
        said, own, gap = [], "The optimiser's own value", ", with a gap of {:.3%}"
        if self._simulated:
            said = ["The figures above are of the schedule, which follows one path of prices and inflow."]
            has_risk = self.strategy is not None and self.strategy.attrs.get("risk_weight")
            how = "with its extra weight on the worst paths" if has_risk else "as expected over all paths"
            own = f"{own}, {how},"
        if self.objective is not None:
            ending = self._gap_in_words or ("." if self.gap is None else f"{gap.format(self.gap)}.")
            said.append(f"{own} is {self.objective:z,.2f}{ending}")
        return said

    @property
    def means(self) -> tuple[str, list[tuple[str, str, str]]] | None:
        """A strategy's simulation as a table: its heading, and rows of label, mean and margin."""
        if not (means := self._simulated.get("simulation")):
            return None
        margin = "" if means["profit_margin"] is None else f"+/- {means['profit_margin']:,.0f} (95%)"
        heading = (
            f"Means of the strategy's {counted(means['paths'], 'simulated path')}, in the prices' currency"
        )
        return heading, [
            (label, f"{means[name]:z,.0f}", margin * (name == "profit")) for name, label in _MEANS.items()
        ]

    def __repr__(self) -> str:
        parts = [repr(self.report), "\n".join(self.remarks)]
        if means := self.means:
            heading, rows = means
            parts.append("\n".join([heading, *table_lines(rows, label_width=24, figure_width=14)]))
        return "\n\n".join(filter(None, parts))


def optimise(case: Case, method: str | Optimiser = "milp", **options: object) -> Plan:
    """Make a schedule with an optimiser, and check it in the simulator.

    Parameters
    ----------
    case : Case
        The case to plan. Its own schedule is replaced, but for the openings of gates and tunnels.
    method : str or function
        "milp", "sdp", "sddp", another installed optimiser's name, or a function that returns a `Proposal`.
    **options : object
        The method's options. With `round_to`, the MW of any method's schedule are made whole numbers of
        that step, and checked as rounded.

    Returns
    -------
    Plan
        The schedule in MW and m3/s, with the simulator's report on it.

    Examples
    --------
    >>> import cascade_sim as cs
    >>> day = cs.example("pumped-storage").updated({"time.duration": "1d"})
    >>> cs.optimise(day).report.verdict
    'The plan holds: no findings.'
    """
    case = case_to_run(case, None)
    optimiser = find_optimiser(method) if isinstance(method, str) else method
    _, *parameters = inspect.signature(optimiser).parameters.values()
    position_of(case)  # It says at once if there is no schedule to take the position from.
    rounds_itself = any(parameter.name == "round_to" for parameter in parameters)
    step = None if rounds_itself else as_rounding_step(options.pop("round_to", None))
    if not any(parameter.kind == parameter.VAR_KEYWORD for parameter in parameters):
        known = [parameter.name for parameter in parameters]
        for name in options.keys() - known:
            hint = suggestion(name, known) or f" It has {listed(known, 20) or 'none'}."
            raise InputError(f'this optimiser has no option "{name}".{hint}')
    proposal = optimiser(case, **options)
    if not isinstance(proposal, Proposal):
        raise InputError(
            f"an optimiser returns a cascade_sim.Proposal, and this gave {type(proposal).__name__}"
        )
    case = proposal.case or case
    unscheduled = case.replaced(schedule={"tunnel_opening": case.schedule.tunnel_opening})
    schedule, warnings = proposal.schedule, list(proposal.warnings)
    if step:
        fixed = Fixed.of(case, cast(Any, options.get("frozen_until")), cast(Any, options.get("locked", ())))
        schedule, doubts = rounded_schedule(case_to_run(unscheduled, schedule), step, fixed)
        warnings += doubts
    report = check(unscheduled, schedule)
    if step and proposal.absolute_gap is not None and report.value is not None:
        unrounded = plan_value(run_case(case_to_run(unscheduled, proposal.schedule), at_changes=True)) or 0.0
        proposal = _with_loss_in_gap(proposal, unrounded - report.value, case.market.currency)
    if not isinstance(schedule, xr.Dataset):
        schedule = _as_ordered(report)
    schedule = schedule.assign_attrs(case=report.result.attrs["case"])
    report = replace(report, warnings=list(dict.fromkeys([*warnings, *report.warnings])))
    return Plan(
        schedule,
        report,
        proposal.objective,
        proposal.gap,
        cast(xr.Dataset | None, proposal.history),
        cast(xr.Dataset | None, proposal.strategy),
        cast(xr.Dataset | None, proposal.simulation),
        proposal.absolute_gap,
        cast(xr.DataArray | None, proposal.water_value),
        proposal.gap_in_words,
    )


def _with_loss_in_gap(proposal: Proposal, loss: float, currency: str) -> Proposal:
    assert proposal.absolute_gap is not None
    if loss <= 0:
        return proposal
    absolute_gap, cost = proposal.absolute_gap + loss, money(loss, currency)
    scale = proposal.gap_scale or abs(proposal.objective or 0)
    gap = (proposal.gap or 0) + loss / scale if scale else None
    widens = "" if gap is None else f" and widens the gap to {gap:.3%}"
    words = f"{proposal.gap_in_words or '.'} That is before rounding, which costs {cost}{widens}."
    return replace(proposal, absolute_gap=absolute_gap, gap=gap, gap_in_words=words)


def _as_ordered(report: Report) -> xr.Dataset:
    """The setpoints as they were given, with what came of them in the simulation as their claims."""
    case = report.case
    run = run_case(case, at_changes=True)
    ordered, result = as_dataset(schedule_of(run), case), labelled(run)
    given = [key for key in SETPOINTS if getattr(case.schedule, key)]
    ordered = ordered.drop_vars([key for key in ("power", "pump_power") if key not in given])
    outcomes = [name for name in result if name not in SETPOINTS and "end_" not in str(name)]
    # A plant that is scheduled as a whole has a setpoint among the units', but no outcome of its own.
    of_outcomes = result[outcomes].reindex(unit=ordered["unit"].values)
    return of_outcomes.merge(ordered, join="outer", compat="override", combine_attrs="override")
