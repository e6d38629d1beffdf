"""What every plot shares: its axes, colours, title and legend."""

from collections.abc import Mapping
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.font_manager import FontProperties
from matplotlib.lines import Line2D
from matplotlib.textpath import text_to_path

from cascade_sim.errors import InputError
from cascade_sim.model.series import Floats
from cascade_sim.model.time import Instants
from cascade_sim.model.variables import VARIABLES
from cascade_sim.views.clock import positions

# Chosen to be told apart by the colour-blind too.
BLUE, RED, AMBER, GREY = "#0072b2", "#c62828", "#d98c00", "#7a7a7a"
GREEN, SKY, PURPLE, BROWN, INK = "#009e73", "#56b4e9", "#5e4fa2", "#7a4b00", "#222222"
COLOURS = (
    BLUE,
    "#e69f00",
    GREEN,
    "#cc79a7",
    SKY,
    "#d55e00",
    "#e6d84a",
    PURPLE,
    "#8c6d4f",
    "#b5b5b5",
)
SMALL = 9.0  # points
USUAL_SIZE = (9.0, 4.2)  # inches
# A user's name is neither mathematics nor TeX.
AS_TYPED: dict[str, Any] = {"parse_math": False, "usetex": False}
_LONGEST_NAME = 32


def axes_for(ax: Axes | None, size: tuple[float, float] = USUAL_SIZE) -> Axes:
    if ax is None:
        import matplotlib.pyplot as plt  # Only here, so that the report needs no backend.

        return plt.figure(figsize=size, layout="constrained").add_subplot()
    if not isinstance(ax, Axes):
        raise InputError(f"ax must be one matplotlib Axes, found {type(ax).__name__}")
    return ax


def size_in_points(ax: Axes) -> tuple[float, float]:
    return ax.bbox.width * 72 / ax.figure.dpi, ax.bbox.height * 72 / ax.figure.dpi


@lru_cache(maxsize=1024)
def text_width(text: str, size: float = SMALL) -> float:
    return float(text_to_path.get_text_width_height_descent(text, FontProperties(size=size), False)[0])


def short(name: str) -> str:
    """Cut a very long name in the middle, since names often differ only at the end."""
    name, half = " ".join(name.split()), _LONGEST_NAME // 2
    return name if len(name) <= _LONGEST_NAME else f"{name[:half]}…{name[1 - half :]}"


class Quantity(NamedTuple):
    name: str
    unit: str

    @classmethod
    def of(cls, variable: str) -> "Quantity":
        return cls(variable.replace("_", " ").capitalize(), VARIABLES[variable].units)

    @property
    def label(self) -> str:
        return f"{self.name} ({'share' if self.unit == '1' else self.unit})"


def grouped(value: float) -> str:
    """Spell a tick in full, since money runs to many digits."""
    return f"{round(value, 12):z,.12g}"


def stepped(edges: Instants, values: Floats) -> tuple[Floats, Floats]:
    """Return the corners of a line that holds each value between two edges."""
    return np.repeat(positions(edges), 2)[1:-1], np.repeat(values, 2, axis=-1)


def style_values(ax: Axes, label: str) -> None:
    """With an offset, 412.3 m would be shown as 0.3."""
    ax.set_ylabel(label)
    ax.ticklabel_format(axis="y", useOffset=False, style="plain")
    ax.grid(True, color=GREY, alpha=0.2, linewidth=0.6)
    ax.set_axisbelow(True)


def remark(text: str) -> tuple[str, Artist]:
    """An entry of the legend that is only words."""
    return text, Line2D([], [], linestyle="none")


def headline(ax: Axes, title: str, entries: list[tuple[str, Artist]] | Mapping[str, Artist]) -> None:
    """Put the title and the legend above the axes, where they hide nothing."""
    pairs = list(entries.items()) if isinstance(entries, Mapping) else entries
    labels, height = [label for label, _ in pairs], 0.0
    if labels:
        columns = _legend_columns(labels, size_in_points(ax)[0])
        # A legend drops labels that start with an underscore, so they are set afterwards.
        legend = ax.legend(
            [handle for _, handle in pairs],
            ["-"] * len(labels),
            loc="lower left",
            bbox_to_anchor=(0, 1),
            ncols=columns,
            fontsize=SMALL,
            frameon=False,
            borderpad=0,
            borderaxespad=0.4,
            labelspacing=0.3,
            handlelength=1.6,
            handletextpad=0.5,
            columnspacing=1.2,
        )
        for text, label in zip(legend.get_texts(), labels, strict=True):
            text.set(text=label, **AS_TYPED)
        height = legend.get_window_extent().height * 72 / ax.figure.dpi + 0.4 * SMALL
    ax.set_title(title, loc="left", y=1, pad=7 + height, fontsize=11, weight="bold", **AS_TYPED)


def _legend_columns(labels: list[str], room: float) -> int:
    widths = np.array([text_width(label) + 3.3 * SMALL for label in labels])
    for columns in range(len(labels), 1, -1):
        if sum(column.max() for column in np.array_split(widths, columns)) <= room:
            return columns
    return 1
