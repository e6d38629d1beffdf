"""How an optimiser plugs in: what it is given, what it returns, and how it is found."""

from dataclasses import dataclass, field
from importlib.metadata import entry_points
from importlib.util import find_spec
from pathlib import Path
from typing import Any, Protocol

from cascade_sim.errors import InputError, listed, suggestion
from cascade_sim.formats.arguments import ScheduleLike
from cascade_sim.model.case import Case

GROUP = "cascade_sim.optimisers"


@dataclass(frozen=True)
class Proposal:
    """An optimiser's answer, which `optimise` then simulates and checks.

    Parameters
    ----------
    schedule : xarray.Dataset, pandas.DataFrame, mapping or path
        Whatever `simulate` takes as a schedule, with power in MW and flows in m3/s. Volumes (Mm3) in it
        are claims, which are compared with the simulation.
    objective : float, optional
        The optimiser's own value of the plan, in the prices' currency.
    gap : float, optional
        The share, from 0 to 1, by which a better plan may exist.
    warnings : list of str, optional
        Texts to show with the report.
    history, strategy, simulation : object, optional
        Passed on to the plan as they are. The built-in methods give Datasets.
    case : Case, optional
        The case to check the plan on, if the optimiser chose a price, an inflow or an end value for it.
    absolute_gap : float, optional
        The gap in the prices' currency.
    gap_in_words : str, optional
        What the gap proves. It follows "The optimiser's own value is 1,000.00" in the plan's summary.
    water_value : xarray.DataArray, optional
        Each reservoir's water value by `time` and `reservoir`, in currency/Mm3.
    gap_scale : float, optional
        What `gap` is a share of, in the prices' currency, if that is not the objective.

    Examples
    --------
    >>> import cascade_sim as cs
    >>> def steady(case, power=30):
    ...     return cs.Proposal({"power": dict.fromkeys(case.watercourse.units, power)})
    >>> plan = cs.optimise(cs.example("two-plants"), steady, power=35)
    >>> round(plan.report.energy)  # MWh: four units for a day
    3360
    """

    schedule: ScheduleLike
    objective: float | None = None
    gap: float | None = None
    warnings: list[str] = field(default_factory=list)
    history: object = None
    strategy: object = None
    simulation: object = None
    case: Case | None = None
    absolute_gap: float | None = None
    gap_in_words: str | None = None
    water_value: object = None
    gap_scale: float | None = None


class Optimiser(Protocol):
    """A function of the case, whose keyword arguments are its options."""

    def __call__(self, case: Case, /, *args: Any, **options: Any) -> Proposal: ...


def find_optimiser(name: str) -> Optimiser:
    known = {entry.name: entry for entry in entry_points(group=GROUP)}
    if name not in known:
        hint = suggestion(name, known) or f" Installed are {listed(sorted(known), 20) or 'none'}."
        raise InputError(f'there is no optimiser "{name}".{hint}')
    entry = known[name]
    package = entry.module.partition(".")[0]
    found = _found_at(package)
    is_ours = entry.dist is not None and entry.dist.name == "cascade-sim"
    if is_ours and found and found.resolve() != (Path(__file__).parents[1] / package).resolve():
        raise InputError(
            f'the optimiser "{name}" cannot be loaded: your {"folder" if found.is_dir() else "file"} '
            f'"{found}" hides the package {package} of cascade-sim. Rename it, and start Python again'
        )
    try:
        return entry.load()
    except (ImportError, AttributeError) as error:
        hint = f'. Python takes {package} from "{found}"' if found else ""
        raise InputError(f'the optimiser "{name}" cannot be loaded: {error}{hint}') from None


def _found_at(package: str) -> Path | None:
    """The file or folder that an import would take, found without running it."""
    try:
        spec = find_spec(package)
    except ValueError:
        return None
    place = spec and next(iter(spec.submodule_search_locations or ()), spec.origin)
    return Path(place) if place else None
