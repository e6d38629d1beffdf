"""Saving a case or a result, whole or not at all."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

from cascade_sim.errors import InputError
from cascade_sim.formats.arguments import PathLike
from cascade_sim.formats.case_file import save_case
from cascade_sim.formats.results import save_result
from cascade_sim.model.case import Case

if TYPE_CHECKING:
    import xarray as xr


def save(what: "Case | xr.Dataset | xr.DataArray", path: PathLike) -> None:
    """Save a case, a result, a schedule or a strategy. The file is written whole or not at all.

    Parameters
    ----------
    what : Case, xarray.Dataset or xarray.DataArray
        A case is saved as one YAML file, with every series written out.
    path : path
        A Dataset is saved as .nc, which keeps everything, or as .csv, which has a row for each interval in
        local time and headings such as "power:G1 (MW)".

    Examples
    --------
    >>> import cascade_sim as cs
    >>> case = cs.example("two-plants")
    >>> cs.save(cs.simulate(case)[["power"]], "plan.csv")
    >>> cs.check(case, "plan.csv").ok
    True
    """
    if isinstance(what, Case):
        save_case(what, path)
    elif hasattr(what, "dims"):
        save_result(_as_dataset(what), Path(path))
    else:
        raise InputError(f"expected a case or a Dataset to save, found {type(what).__name__}{_hint(what)}")


def _as_dataset(array: Any) -> "xr.Dataset":
    if hasattr(array, "data_vars"):
        return array
    zone = {"timezone": array.attrs["timezone"]} if "timezone" in array.attrs else {}
    return array.to_dataset(name=array.name or "value").assign_attrs(zone)


def _hint(what: object) -> str:
    parts = ("schedule", "result", "strategy", "simulation")
    held = [f".{part}" for part in parts if hasattr(getattr(what, part, None), "dims")]
    return f". Save its {' or '.join(held)}, or make a page of it with save_report" if held else ""
