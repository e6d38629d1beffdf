"""Curves and families of curves as the kernel's pieces."""

import math
from collections.abc import Iterable, Sequence
from itertools import pairwise
from typing import Any

import numpy as np

from cascade_sim.engine.kernel.records import PIECE, Records, Tables

Fields = dict[str, Any]  # One record's numbers, flags and indices, by field.


def records(dtype: np.dtype[np.void], rows: Sequence[Fields]) -> Records:
    """Make a record array. Fields that no row names are 0."""
    array = np.zeros(len(rows), dtype)
    for field in {field for row in rows for field in row}:
        array[field] = [row.get(field, 0) for row in rows]
    return array


class TableBuilder:
    """Collects curves and numbers them. Number 0 is zero everywhere, as a curve and as a family."""

    def __init__(self) -> None:
        self._pieces: list[tuple[float, float, float, float, int, int]] = []
        self._cursor: list[int] = []
        self.constant(0.0)

    def constant(self, value: float) -> int:
        return self._add([(math.inf, value, 0.0, 0, 0)])

    def curve(
        self, xs: Iterable[float], ys: Iterable[float], *, extend: tuple[bool, bool] = (False, False)
    ) -> int:
        """Add a curve that is flat beyond each end, or continues there. A repeated x is a jump."""
        points = list(zip(xs, ys, strict=True))
        pieces = []
        for (x0, y0), (x1, y1) in pairwise(points):
            if x1 > x0:
                slope = (y1 - y0) / (x1 - x0)
                pieces.append((x1, y0 - slope * x0, slope, 0, 0))
        if not extend[0]:
            pieces.insert(0, (*points[0], 0.0, 0, 0))
        if extend[1]:
            pieces[-1] = (math.inf, *pieces[-1][1:])
        else:
            pieces.append((math.inf, points[-1][1], 0.0, 0, 0))
        return self._add(pieces)

    def family(self, parameters: Sequence[float], curves: Sequence[int]) -> int:
        """Add a family that is linear between its curves, and the nearest one beyond them."""
        pieces = [(parameters[0], 0.0, 0.0, curves[0], 0)] if len(parameters) > 1 else []
        for (low, lower), (high, upper) in pairwise(zip(parameters, curves, strict=True)):
            pieces.append((high, -low / (high - low), 1 / (high - low), lower, upper))
        return self._add([*pieces, (math.inf, 0.0, 0.0, curves[-1], 0)])

    def _add(self, pieces: list[tuple[float, float, float, int, int]]) -> int:
        self._cursor.append(len(self._pieces))
        low = -math.inf
        for piece in pieces:
            self._pieces.append((low, *piece))
            low = math.nextafter(piece[0], math.inf)
        return len(self._cursor) - 1

    def build(self) -> Tables:
        return Tables(np.array(self._cursor, np.uint32), np.array(self._pieces, PIECE))
