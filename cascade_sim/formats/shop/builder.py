"""The case under construction: its content, where each part came from, and the names its objects get."""

from typing import Any

import numpy as np

from cascade_sim.errors import Place
from cascade_sim.formats.shop.names import Names
from cascade_sim.formats.shop.objects import ShopObject
from cascade_sim.formats.shop.remarks import Origin
from cascade_sim.formats.shop.source import ShopModel
from cascade_sim.formats.shop.values import BLANK, Steps, instant_of, spelt, stamp_of
from cascade_sim.formats.yaml_text import Document
from cascade_sim.model.series import Floats


class Section:
    """A mapping within the case, filled from one SHOP object."""

    def __init__(self, case: "CaseBuilder", place: Place, item: ShopObject) -> None:
        self.case, self.place, self.item = case, place, item
        self.fields = case.mapping_at(place)
        case.origins.setdefault(place, item.origin)

    def set(self, key: str, value: Any, *attributes: str) -> None:
        """Set a field, unless the value is None. Its faults are blamed on the attribute it came from."""
        if value is not None:
            self.fields[key] = value
            self.case.origins[(*self.place, key)] = self.item.at(*attributes)

    def set_curves(self, key: str, curves: list[dict[str, Any]], attribute: str) -> None:
        self.set(key, curves or None, attribute)
        for position in range(len(curves)):
            self.case.origins[(*self.place, key, position)] = self.item.curve_origin(attribute, position)

    def child(self, *keys: str, item: ShopObject | None = None) -> "Section":
        return Section(self.case, (*self.place, *keys), item or self.item)


class CaseBuilder:
    def __init__(self, model: ShopModel) -> None:
        self.model, self.horizon, self.remarks = model, model.horizon, model.remarks
        self.names = Names(model)
        self.content: dict[str, Any] = {}
        self.origins: dict[Place, Origin] = {}
        self.series: dict[Place, Steps] = {}

    def mapping_at(self, place: Place) -> dict[str, Any]:
        inner: Any = self.content
        for key in place:
            inner = inner.setdefault(key, {})
        return inner

    def part(self, section: str, name: str, item: ShopObject) -> Section:
        """Start or continue one object of the watercourse."""
        return Section(self, ("watercourse", section, name), item)

    def parts(self, section: str) -> dict[str, Any]:
        return dict(self.content.get("watercourse", {}).get(section, {}))

    def put(self, place: Place, value: Any, origin: Origin) -> None:
        if value is not None:
            self.mapping_at(place[:-1])[str(place[-1])] = value
            self.origins[place] = origin

    def put_series(self, place: Place, series: Steps, origin: Origin) -> None:
        """Set a series, unless it is switched off throughout."""
        if not series.is_blank:
            self.series[place], self.origins[place] = series, origin

    def series_at(self, *place: str) -> Steps:
        return self.series.get(place, BLANK)

    def within_horizon(self, series: Steps) -> Floats:
        """Return a series at the start of each time step, or all its values if the model has no time."""
        return series.at(self.horizon.edges[:-1]) if self.horizon else series.values

    def document(self, file: str) -> Document:
        for place, series in self.series.items():
            self.put(place, self._plain(series), self.origins[place])
        sources = {place: origin.source for place, origin in self.origins.items()}
        return Document(
            file,
            self.content,
            {place: line or 1 for place, (_, line) in sources.items()},
            {place: source for place, (source, _) in sources.items()},
        )

    def _plain(self, series: Steps) -> Any:
        if series.fixed is not None:
            return series.fixed
        # SHOP's first value also fills backwards, so it gets a stamp early enough to cover the start.
        if self.horizon and self.horizon.start < series.changes[0]:
            first = self.horizon.start
        else:
            change = stamp_of(series.changes[0])
            first = instant_of(change.replace(year=change.year - 1, month=1, day=1, hour=12))
        values = [None if np.isnan(value) else value for value in series.values.tolist()]
        return dict(zip(map(spelt, [first, *series.changes]), values, strict=True))
