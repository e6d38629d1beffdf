"""From a case to the kernel's arrays."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from cascade_sim.engine.kernel.records import Network, Plants, Tables, Tunnels
from cascade_sim.engine.packing.layout import Layout
from cascade_sim.engine.packing.network import pack_network
from cascade_sim.engine.packing.plants import pack_plants
from cascade_sim.engine.packing.tables import TableBuilder
from cascade_sim.engine.packing.tunnels import pack_tunnels
from cascade_sim.engine.settings import Settings
from cascade_sim.model.case import Case


@dataclass(frozen=True)
class Packed:
    layout: Layout
    network: Network
    plants: Plants
    tunnels: Tunnels
    tables: Tables

    @property
    def is_plain(self) -> bool:
        """Whether it has no tunnel systems, and no plant that needs dispatch."""
        return not len(self.tunnels.systems) and not self.plants.records["needs_dispatch"].any()

    def copy(self) -> "Packed":
        """A run changes the records, so each takes its own."""
        # The releases have room for the worst case, of which little or nothing is in use.
        releases, in_use = (
            np.empty_like(self.network.releases),
            self.network.histories["count"].max(initial=0),
        )
        releases[:in_use].view(np.uint8)[:] = self.network.releases[:in_use].view(np.uint8)
        arrays: list[Any] = [
            releases if each is self.network.releases else _copy(each) for each in self.network
        ]
        network, plants = Network(*arrays), Plants(*map(_copy, self.plants))
        tables = Tables(self.tables.cursor.copy(), self.tables.pieces)
        return Packed(self.layout, network, plants, Tunnels(*map(_copy, self.tunnels)), tables)


def _copy(records: Any) -> Any:
    if not isinstance(records, np.ndarray) or not records.size:
        return records
    if records.dtype.names is None:
        return records.copy()
    # As bytes: numpy copies records field by field, a hundred times slower.
    return np.ndarray(records.shape, records.dtype, records.view(np.uint8).copy())


def pack(case: Case, settings: Settings, step: float) -> Packed:
    layout, tables = Layout(case, settings), TableBuilder()
    network = pack_network(case, layout, tables, step)
    plants = pack_plants(case, layout, settings, tables, step)
    tunnels = pack_tunnels(case, layout, tables)
    return Packed(layout, network, plants, tunnels, tables.build())
