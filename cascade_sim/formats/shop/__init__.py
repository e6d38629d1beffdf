"""SINTEF SHOP's files. Every load asks whether a file is one, so the readers are imported only when it is."""

import re
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from cascade_sim.formats.arguments import PathLike
from cascade_sim.formats.yaml_text import Document

if TYPE_CHECKING:
    import xarray as xr

    from cascade_sim.model.case import Case

__all__ = ["is_ascii", "is_shop_yaml", "parse_ascii", "save_shop_overlay", "translate"]

_FIRST_LINE = re.compile(r"^[^\S\n]*([^#\s].*)$", re.MULTILINE)
_YAML_LINE = re.compile(r"[-{\[%]|[^#]*:(\s|$)")
_ASCII_HEADER = re.compile(
    r"""^[^\S\n]*(
        (RESERVOIR|PLANT|GENERATOR|PUMP|NEEDLE_COMB|GATE|TUNNEL|RIVER|JUNCTION|JUNCTION_GATE|CREEK_INTAKE
        |PRESSURE_POINT|OPTIMIZATION|GLOBAL_SETTINGS|CONNECT|STARTRES|MARKET|MULTI_MARKET|CONTRACT|NETWORK
        |INITIAL_STATE|LOSE_SPILL|PLANT_OUTLET|MULTI_OBJECT_DATA|[A-Z]+_GROUP)[^\S\n]+\w
        |(SIZE|NAMELIST|NAMELIST_ICC|CUTORDER|SHOP_WATER_VALUES|SHOP_EXT_WATER_VALUES)[^\S\n]*$
    )""",
    re.MULTILINE | re.VERBOSE | re.IGNORECASE,
)
_TIME_KEYS = {"starttime", "endtime", "timeunit", "timeresolution"}


def is_ascii(text: str) -> bool:
    """Tell whether text is in SHOP's ASCII format: it has a block header and does not open as YAML."""
    first = _FIRST_LINE.search(text)
    return first is not None and not _YAML_LINE.match(first[1]) and bool(_ASCII_HEADER.search(text))


def is_shop_yaml(content: Mapping[str, Any]) -> bool:
    """Tell SHOP's YAML from our own. An overlay may have any one of SHOP's four sections alone."""
    if "watercourse" in content or "format" in content:
        return False
    time = content.get("time")
    if isinstance(time, Mapping) and any(key.replace("_", "") in _TIME_KEYS for key in time):
        return not {"start", "duration", "period"} & set(time)
    return any(section in content for section in ("model", "connections", "commands"))


def parse_ascii(text: str, file: str) -> Document:
    """Read SHOP's ASCII format into the shape of its YAML, with the line of each part."""
    from cascade_sim.formats.shop import ascii_reader

    return ascii_reader.parse_ascii(text, file)


def translate(documents: list[Document]) -> Document:
    """Turn a SHOP base file and its overlays into one document in our own case format."""
    from cascade_sim.formats.shop import translation

    return translation.translate(documents)


def save_shop_overlay(case: "Case", schedule: "xr.Dataset", path: PathLike) -> None:
    """Write a schedule as SHOP YAML, to be laid over the SHOP files that the case was read from.

    Parameters
    ----------
    case : Case
        As `load` read it from those files.
    schedule : xarray.Dataset
        With any of `power` and `pump_power` (MW), and `discharge`, `pump_flow` and `gate_flow` (m3/s).
    path : path
        The YAML file to write.

    Warns
    -----
    CaseWarning
        For the parts of the schedule that the overlay leaves out, such as reserves, trades and held levels,
        and for an activation.

    Examples
    --------
    >>> from pathlib import Path
    >>> import cascade_sim as cs
    >>> case = cs.example("two-plants")
    >>> cs.save_shop_overlay(case, cs.simulate(case)[["power"]], "overlay.yaml")
    >>> "production_schedule" in Path("overlay.yaml").read_text()
    True
    """
    from cascade_sim.formats.shop import overlay

    overlay.save_shop_overlay(case, schedule, path)
