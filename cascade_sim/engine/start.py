"""The kernel's records at the start of a run, shared by cases that differ only in their series."""

from typing import Any, NamedTuple

from cascade_sim.engine.balance import WaterBalance
from cascade_sim.engine.packing import Packed, pack
from cascade_sim.engine.packing.transit import empty_rivers
from cascade_sim.engine.settings import Settings
from cascade_sim.model.caching import cached_by_identity
from cascade_sim.model.case import Case
from cascade_sim.model.schedule import SETPOINTS, Schedule

_PACKED_SECTIONS = ("watercourse", "time", "initial", "limits", "market")


class Start(NamedTuple):
    packed: Packed
    balance: WaterBalance
    warnings: list[str]


def start_of(case: Case, settings: Settings, step: float) -> Start:
    sections = (getattr(case, key) for key in _PACKED_SECTIONS)
    return _start(*sections, headings=settings.headings, step=step)


@cached_by_identity
def _start(*sections: Any, headings: tuple[tuple[str, str], ...], step: float) -> Start:
    """Pack a case that holds only what the cache goes by, and names where the real one has series.

    Packing that reads anything more raises, and so cannot leave one case's figures in another's run.
    """

    def names(wanted: str) -> dict[str, None]:
        return {name: None for key, name in headings if key == wanted}

    schedule, case = Schedule.__new__(Schedule), Case.__new__(Case)
    vars(schedule).update({key: names(key) for key in SETPOINTS})
    vars(case).update(zip(_PACKED_SECTIONS, sections, strict=True), schedule=schedule)
    vars(case).update(inflow=names("inflow"), evaporation=names("evaporation"), outages=names("outage"))
    packed = pack(case, Settings.of_headings(headings), step)
    return Start(packed, WaterBalance(packed), empty_rivers(case, packed.layout))
