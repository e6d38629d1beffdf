"""Follow a watercourse's reservoirs, tunnels and turbines second by second."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from cascade_sim.display import ShownInNotebooks
from cascade_sim.errors import CaseWarning, InputError
from cascade_sim.version import __version__

if TYPE_CHECKING:
    from cascade_sim import plot
    from cascade_sim.checking.findings import Finding
    from cascade_sim.formats.case_file import load
    from cascade_sim.formats.examples import example
    from cascade_sim.formats.saving import save
    from cascade_sim.formats.series import read_series
    from cascade_sim.formats.shop import save_shop_overlay
    from cascade_sim.model.case import Case
    from cascade_sim.planning.checking import check
    from cascade_sim.planning.comparing import compare
    from cascade_sim.planning.optimising import Plan, optimise
    from cascade_sim.planning.recovery import recover_inflow
    from cascade_sim.planning.replanning import replan
    from cascade_sim.planning.replanning.instructions import Change, Trade
    from cascade_sim.planning.replanning.outcome import Replan
    from cascade_sim.planning.report import Report
    from cascade_sim.planning.scenarios import scenario
    from cascade_sim.planning.simulation import simulate
    from cascade_sim.planning.state import resume, save_state
    from cascade_sim.planning.what_if import what_if
    from cascade_sim.plugins import Proposal
    from cascade_sim.views.page import save_report

__all__ = [
    "Case",
    "CaseWarning",
    "Change",
    "Finding",
    "InputError",
    "Plan",
    "Proposal",
    "Replan",
    "Report",
    "Trade",
    "__version__",
    "check",
    "compare",
    "example",
    "load",
    "optimise",
    "plot",
    "read_series",
    "recover_inflow",
    "replan",
    "resume",
    "save",
    "save_report",
    "save_shop_overlay",
    "save_state",
    "scenario",
    "simulate",
    "what_if",
]

# Each is imported when first used, so that a command does not wait for libraries that it has no use for.
_HOMES = {
    "Case": "model.case:Case",
    "Finding": "checking.findings:Finding",
    "Report": "planning.report:Report",
    "check": "planning.checking:check",
    "compare": "planning.comparing:compare",
    "example": "formats.examples:example",
    "load": "formats.case_file:load",
    "read_series": "formats.series:read_series",
    "recover_inflow": "planning.recovery:recover_inflow",
    "replan": "planning.replanning:replan",
    "Replan": "planning.replanning.outcome:Replan",
    "Change": "planning.replanning.instructions:Change",
    "Trade": "planning.replanning.instructions:Trade",
    "resume": "planning.state:resume",
    "save": "formats.saving:save",
    "save_shop_overlay": "formats.shop:save_shop_overlay",
    "save_state": "planning.state:save_state",
    "optimise": "planning.optimising:optimise",
    "Plan": "planning.optimising:Plan",
    "Proposal": "plugins:Proposal",
    "plot": "plot:",
    "save_report": "views.page:save_report",
    "what_if": "planning.what_if:what_if",
    "scenario": "planning.scenarios:scenario",
    "simulate": "planning.simulation:simulate",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    module, _, attribute = _HOMES[name].partition(":")
    home = import_module(f"{__name__}.{module}")
    globals()[name] = getattr(home, attribute) if attribute else home
    return globals()[name]


def _as_html(shown: object) -> str:
    from cascade_sim.views.notebook import as_html

    return as_html(shown)


ShownInNotebooks.renderer = _as_html


def __dir__() -> list[str]:
    return list(__all__)
