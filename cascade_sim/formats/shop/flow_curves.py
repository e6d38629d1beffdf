"""Flow as a function of level, from tables or from the shape of a weir."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from cascade_sim.formats.shop.objects import ShopObject
from cascade_sim.formats.shop.remarks import ASSUMED
from cascade_sim.formats.shop.values import Steps, XYCurve, combined

GRAVITY = 9.81
_WEIR_POINTS = 80
_MOST_WEIR_CURVES = 40
_JUMP = 0.001  # Metres over which a table that starts above no flow rises to its first point.


@dataclass(frozen=True)
class Family:
    """A gate's curves by SHOP's position (their `ref`, rising), each with the opening that it has here."""

    curves: list[XYCurve]
    openings: list[float]

    @property
    def is_gated(self) -> bool:
        return len(self.curves) > 1

    def fields(self, along: str) -> list[dict[str, Any]]:
        return [
            {"opening": opening, along: curve.x, "flow": curve.y}
            for opening, curve in zip(self.openings, map(from_no_flow, self.curves), strict=True)
        ]

    def opening_at(self, position: Steps) -> Steps:
        positions = [curve.ref for curve in self.curves]
        return combined(
            lambda x: np.where(np.isnan(x), np.nan, np.interp(x, positions, self.openings)), position
        )


def gate_family(curves: list[XYCurve]) -> Family:
    """A gate opens as its position grows, and is shut at position 0 unless a curve says otherwise."""
    ordered = sorted(curves, key=lambda curve: curve.ref)
    first, last = ordered[0], ordered[-1]
    if first.ref > 0:
        ordered.insert(0, XYCurve(0, first.x, [0.0] * len(first.x)))
    if last.ref > 0 and ordered[0].ref == 0 and not any(ordered[0].y):
        return Family(ordered, [curve.ref / last.ref for curve in ordered])
    return Family(ordered, [number / len(ordered) for number in range(1, len(ordered) + 1)])


def river_family(curves: list[XYCurve]) -> Family:
    """A river's gate rises from the bed, so it usually lets less through as its position grows."""
    ordered = sorted(curves, key=lambda curve: curve.ref)
    top = min(curve.x[-1] for curve in ordered)
    openings = [number / len(ordered) for number in range(1, len(ordered) + 1)]
    return Family(ordered, openings if ordered[-1].at(top) > ordered[0].at(top) else openings[::-1])


def from_no_flow(curve: XYCurve) -> XYCurve:
    if curve.y[0] <= 0:
        return curve
    return XYCurve(curve.ref, [curve.x[0] - _JUMP, *curve.x], [0.0, *curve.y])


def difference_curve(item: ShopObject, curves: list[XYCurve], level: float | None) -> dict[str, Any]:
    """Make one curve that serves both ways out of SHOP's, which are signed and go by a reservoir's level."""
    curve = curves[0] if level is None else min(curves, key=lambda curve: abs(curve.ref - level))
    if len(curves) > 1:
        item.note(
            ASSUMED, "of the curves by level difference, that nearest the start level applies throughout"
        )
    forward = [(x, y) for x, y in zip(curve.x, curve.y, strict=True) if x > 0]
    ahead = XYCurve(0, [0.0, *(x for x, _ in forward)], [0.0, *(y for _, y in forward)])
    backward = [(-x, abs(y)) for x, y in zip(curve.x, curve.y, strict=True) if x < 0]
    if not backward or not all(np.isclose(ahead.at(x), y, rtol=1e-3) for x, y in backward):
        item.note(ASSUMED, "a curve by level difference is the same backwards as forwards")
    return {"difference": ahead.x, "flow": ahead.y}


def weir_curves(river: ShopObject, top: float, positions: Steps) -> list[XYCurve]:
    """Tabulate critical flow through a cross-section up to the level `top`, for each position of its gate."""
    section, crest = river.curve("width_depth_curve"), river.number("upstream_elevation")
    if section is None:
        return []
    river.require("upstream_elevation")
    if section.y[0] != 0 or section.y != sorted(section.y) or min(section.x) < 0 or max(section.x) <= 0:
        river.fault("expected widths above 0, at depths that rise from 0", "width_depth_curve")
        return []
    gate = river.curve("gate_opening_curve") or XYCurve(0, [0], [0])
    scheduled = np.unique(positions.values[~np.isnan(positions.values)].clip(min(gate.x), max(gate.x)))
    if len(scheduled) > _MOST_WEIR_CURVES:
        scheduled = np.linspace(scheduled[0], scheduled[-1], _MOST_WEIR_CURVES)
    widths = XYCurve(0, section.y, section.x)
    deepest = max(top - (crest or 0), section.y[-1], max(gate.y) + 1)
    return [
        _weir_curve(widths, crest or 0, max(gate.at(position), 0), deepest, position)
        for position in np.union1d(gate.x, scheduled).tolist()
    ]


def _weir_curve(
    widths: XYCurve, crest: float, gate_height: float, deepest: float, position: float
) -> XYCurve:
    # The points crowd just above the gate, where the curve bends most.
    depths = gate_height + (deepest - gate_height) * np.linspace(0, 1, _WEIR_POINTS + 1) ** 2
    corners = [
        depth for depth in widths.x if abs(depths - depth).min() > 1e-6 and gate_height < depth < deepest
    ]
    depths = np.union1d(depths, corners)
    width = np.interp(depths, widths.x, widths.y)
    area = np.r_[0, np.cumsum(np.diff(depths) * (width[:-1] + width[1:]) / 2)]
    flow = np.sqrt(GRAVITY * area**3 / np.maximum(width, 1e-9))
    # Where the banks widen abruptly the formula dips, but more head never gives less flow.
    return XYCurve(position, (crest + depths).tolist(), np.maximum.accumulate(flow).tolist())
