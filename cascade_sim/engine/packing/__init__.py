"""From a case to the kernel's arrays."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from cascade_sim.engine.kernel.records import Tables, Tunnels, Waters, Works
from cascade_sim.engine.packing.curves import CurveShelf
from cascade_sim.engine.packing.layout import Layout
from cascade_sim.engine.packing.networks import pack_networks
from cascade_sim.engine.packing.waters import pack_waters
from cascade_sim.engine.packing.works import pack_works
from cascade_sim.engine.settings import Settings
from cascade_sim.model.case import Case


@dataclass(frozen=True)
class Packed:
    layout: Layout
    waters: Waters
    works: Works
    tunnels: Tunnels
    tables: Tables

    @property
    def is_plain(self) -> bool:
        """Whether it has no networks, and no plant with a split, nozzles or ramps to work out."""
        return not len(self.tunnels.networks) and not self.works.plants["intricate"].any()

    def copy(self) -> "Packed":
        """A run changes the records, so each takes its own."""
        waters, works = Waters(*map(_copy, self.waters)), Works(*map(_copy, self.works))
        tables = Tables(self.tables.cursor.copy(), self.tables.cells)
        return Packed(self.layout, waters, works, Tunnels(*map(_copy, self.tunnels)), tables)


def _copy(records: Any) -> Any:
    if not isinstance(records, np.ndarray):
        return records
    # As bytes: numpy copies records field by field, a hundred times slower.
    return records.view(np.uint8).copy().view(records.dtype)


def pack(case: Case, settings: Settings, step: float) -> Packed:
    layout, shelf = Layout(case, settings), CurveShelf()
    waters = pack_waters(case, layout, shelf, step)
    works = pack_works(case, layout, settings, shelf, step)
    tunnels = pack_networks(case, layout, shelf, step)
    return Packed(layout, waters, works, tunnels, shelf.tables())
