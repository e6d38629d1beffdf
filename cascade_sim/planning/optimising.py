"""Running an optimiser, and checking its plan."""

import inspect
from dataclasses import dataclass, replace
from typing import Any

import xarray as xr

from cascade_sim.errors import InputError, counted, listed, suggestion
from cascade_sim.model.case import Case
from cascade_sim.model.variables import VARIABLES
from cascade_sim.planning.checking import check
from cascade_sim.planning.checking.report import Report
from cascade_sim.planning.simulation import case_to_run
from cascade_sim.plugins import Optimiser, Proposal, find_optimiser

_MEANS = {
    "energy_profit": "Energy",
    "reserve_profit": "Reserves",
    "costs": "Costs",
    "profit": "Profit",
    "penalties": "Penalties",
    "end_worth": "Water left",
}


@dataclass(frozen=True, repr=False, eq=False)
class Plan:
    """An optimiser's schedule and its own figures, with the simulator's `report` on it."""

    schedule: xr.Dataset
    report: Report
    objective: float | None
    gap: float | None
    history: Any
    strategy: Any
    simulation: Any

    def as_json(self) -> dict[str, Any]:
        return self.report.as_json() | {"objective": self.objective, "gap": self.gap} | self._simulated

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

    def _repr_html_(self) -> str:
        from cascade_sim.views.notebook import as_html

        return as_html(self)

    def __repr__(self) -> str:
        lines, means = [repr(self.report)], self._simulated.get("simulation")
        if not means:
            within = "" if self.gap is None else f", within {self.gap:.3%} of the best"
            own = (
                []
                if self.objective is None
                else ["", f"The optimiser's own value is {self.objective:,.2f}{within}."]
            )
            return "\n".join(lines + own)
        gap = "" if self.gap is None else f", with a gap of {self.gap:.3%}"
        lines += [
            "",
            f"That is one path. Over all, the strategy's expected value is {self.objective:,.2f}{gap}.",
        ]
        lines += ["", f"Means of {counted(means['paths'], 'simulated path')}"]
        for name, label in _MEANS.items():
            margin = f" +/- {means['profit_margin']:,.0f}" if name == "profit" and means["paths"] > 1 else ""
            lines.append(f"{label:<12}{means[name]:>z14,.0f}{margin}")
        return "\n".join(lines)


def optimise(case: Case, method: str | Optimiser = "milp", **options: Any) -> Plan:
    """Make a schedule with an installed optimiser, or with a function of your own, and simulate it."""
    case = case_to_run(case, None)
    optimiser = find_optimiser(method) if isinstance(method, str) else method
    _, *parameters = inspect.signature(optimiser).parameters.values()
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
    kept = {"tunnel_opening": case.schedule.tunnel_opening}
    report = check(case.replaced(schedule=kept), proposal.schedule)
    schedule = proposal.schedule
    if not isinstance(schedule, xr.Dataset):
        schedule = report.result[
            [name for name in report.result if name in VARIABLES and "end_" not in str(name)]
        ]
    schedule = schedule.assign_attrs(case=report.result.attrs["case"])
    report = replace(report, warnings=list(dict.fromkeys([*proposal.warnings, *report.warnings])))
    return Plan(
        schedule,
        report,
        proposal.objective,
        proposal.gap,
        proposal.history,
        proposal.strategy,
        proposal.simulation,
    )
