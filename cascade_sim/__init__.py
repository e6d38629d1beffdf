"""Follow a river's reservoirs, tunnels and turbines second by second."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from cascade_sim.errors import CaseWarning, InputError
from cascade_sim.version import __version__

if TYPE_CHECKING:
    from cascade_sim.formats.case_file import load
    from cascade_sim.formats.examples import example
    from cascade_sim.formats.saving import save
    from cascade_sim.formats.series import read_series
    from cascade_sim.formats.shop import write_overlay as save_shop_overlay
    from cascade_sim.model.case import Case
    from cascade_sim.planning.checking import check
    from cascade_sim.planning.checking.findings import Finding
    from cascade_sim.planning.checking.report import Report
    from cascade_sim.planning.recovery import recover_inflow
    from cascade_sim.planning.simulation import simulate
    from cascade_sim.planning.state import resume, save_state

__all__ = [
    "Case",
    "CaseWarning",
    "Finding",
    "InputError",
    "Report",
    "__version__",
    "check",
    "example",
    "load",
    "read_series",
    "recover_inflow",
    "resume",
    "save",
    "save_shop_overlay",
    "save_state",
    "simulate",
]

# Each is imported when first used, so that a command does not wait for libraries that it has no use for.
_HOMES = {
    "Case": "model.case:Case",
    "Finding": "planning.checking.findings:Finding",
    "Report": "planning.checking.report:Report",
    "check": "planning.checking:check",
    "example": "formats.examples:example",
    "load": "formats.case_file:load",
    "read_series": "formats.series:read_series",
    "recover_inflow": "planning.recovery:recover_inflow",
    "resume": "planning.state:resume",
    "save": "formats.saving:save",
    "save_shop_overlay": "formats.shop:write_overlay",
    "save_state": "planning.state:save_state",
    "simulate": "planning.simulation:simulate",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    module, _, attribute = _HOMES[name].partition(":")
    globals()[name] = getattr(import_module(f"{__name__}.{module}"), attribute)
    return globals()[name]


def __dir__() -> list[str]:
    return list(__all__)
