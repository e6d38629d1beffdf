"""The watercourse as a diagram."""

import math
from collections.abc import Hashable, Iterable, Iterator
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, Literal

from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.backend_bases import RendererBase
from matplotlib.lines import Line2D
from matplotlib.patches import FancyBboxPatch, Patch, PathPatch, Polygon
from matplotlib.path import Path
from matplotlib.text import Text

from cascade_sim.checking.findings import Finding, figure
from cascade_sim.errors import counted
from cascade_sim.model.case import Case
from cascade_sim.model.watercourse import Outflow, Plant, Watercourse
from cascade_sim.views import canvas
from cascade_sim.views.canvas import AMBER, AS_TYPED, BLUE, GREY, RED, SMALL
from cascade_sim.views.layering import Layout, Spot, laid_out
from cascade_sim.views.subject import Source, subject_of
from cascade_sim.views.water import RESERVOIR_FINDINGS

# Lengths are in points, on axes that have room for the diagram at its full size.
_ROW, _BOX, _SMALLER, _ARROW, _MARGIN = 48.0, 26.0, 7.5, 5.0, 6.0
_WIDEST, _NARROWEST, _HEADING = 900.0, 430.0, 60.0
_OUTLINES: dict[str, tuple[str, Literal["-", "--"]]] = {"Has findings": (RED, "-"), "Drifts": (AMBER, "--")}
_FILLS = {
    "Reservoir": "#cfe6f7",
    "Plant": "#fde3a7",
    "Gate": "#d5eddb",
    "Tunnel": "#e2e2e2",
    "Junction": "#ffffff",
    "River": "#e6f7f7",
    "Creek intake": "#eadff2",
}
_LINES: dict[str, dict[str, Any]] = {
    "Waterway": {"color": BLUE, "linewidth": 1.2},
    "Under pressure": {"color": "#555555", "linewidth": 2.2},
    "Overflow": {"color": GREY, "linewidth": 1.0, "linestyle": (0, (3, 2))},
}
_NODES, _STRUCTURES = ("Reservoir", "Junction", "River"), ("Plant", "Gate", "Tunnel")
_EXIT = "Leaves the system"


@dataclass(frozen=True)
class _Box:
    kind: str
    name: str = ""
    detail: str = ""

    @property
    def width(self) -> float:
        if self.kind == _EXIT:
            return 12.0
        return 12 + max(canvas.text_width(canvas.short(self.name)), canvas.text_width(self.detail, _SMALLER))

    @property
    def height(self) -> float:
        return 0.0 if self.kind == _EXIT else _BOX if self.detail else 16.0


@dataclass(frozen=True)
class Diagram:
    boxes: dict[Hashable, _Box]
    lines: list[str]
    layout: Layout

    @property
    def size(self) -> tuple[float, float]:
        """The inches of a figure that has room for it."""
        return (max(self.layout.width, _NARROWEST) + 30) / 72, (self.layout.rows * _ROW + _HEADING) / 72


def watercourse(source: Case | Source, *, ax: Axes | None = None) -> Axes:
    """Draw the watercourse, with the water running downwards. Objects with findings are outlined in red.

    Those that only drift from what the plan claims are outlined in dashed amber.

    Parameters
    ----------
    source : Case, Report, Replan, Plan, xarray.Dataset or path
        A case, what `simulate`, `check`, `replan` or `optimise` returned, or a saved result.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default on a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The diagram.

    Examples
    --------
    >>> import cascade_sim as cs
    >>> ax = cs.plot.watercourse(cs.example("two-plants"))
    >>> ax.figure.savefig("watercourse.png")
    """
    if isinstance(source, Case):
        return draw_diagram(ax, diagram_of(source.watercourse), source, [])
    subject = subject_of(source)
    return draw_diagram(ax, diagram_of(subject.case.watercourse), subject.case, subject.findings)


def _at_fault(case: Case, findings: list[Finding], boxes: Iterable[_Box]) -> set[_Box]:
    """A plant may share its reservoir's name, and then the finding's kind tells which is meant."""
    by_name = {(box.kind, box.name): box for box in boxes}
    faulty = set()
    for finding in findings:
        of_water = finding.kind in RESERVOIR_FINDINGS or (finding.kind, finding.unit) == ("drift", "Mm3")
        kinds = [*_NODES, *_STRUCTURES] if of_water else [*_STRUCTURES, *_NODES]
        for name in case.limits.groups.get(finding.object, [finding.object]):
            owner = name if of_water else case.watercourse.plant_of.get(name, name)
            faulty.update([by_name[kind, owner] for kind in kinds if (kind, owner) in by_name][:1])
    return faulty


def diagram_of(watercourse: Watercourse, widest: float = _WIDEST) -> Diagram:
    nodes = {
        name: _Box("Reservoir", name, f"{figure(r.max_volume)} Mm3")
        for name, r in watercourse.reservoirs.items()
    }
    nodes |= {name: _Box("Junction", name) for name in watercourse.junctions}
    nodes |= {name: _Box("River", name, _delay(reach)) for name, reach in watercourse.rivers.items()}
    boxes: dict[Hashable, _Box] = {box: box for box in nodes.values()}
    links: list[tuple[Hashable, Hashable]] = []
    lines = []
    for start, end, line in _links(watercourse, nodes):
        target: Hashable = (_EXIT, len(links)) if end is None else end
        boxes |= {start: start, target: end or _Box(_EXIT)}
        links.append((start, target))
        lines.append(line)
    return Diagram(boxes, lines, laid_out({key: box.width for key, box in boxes.items()}, links, widest))


def _links(watercourse: Watercourse, nodes: dict[str, _Box]) -> Iterator[tuple[_Box, _Box | None, str]]:
    def node(name: str | None) -> _Box | None:
        return None if name is None else nodes[name]

    for name, plant in watercourse.plants.items():
        box = _Box("Plant", name, _machinery(plant))
        yield nodes[plant.from_], box, "Waterway"
        yield box, node(plant.to), "Waterway"
    for name, gate in watercourse.gates.items():
        box = _Box("Gate", name, _delay(gate))
        yield nodes[gate.from_], box, "Waterway"
        yield box, node(gate.to), "Waterway"
    for name, tunnel in watercourse.tunnels.items():
        yield nodes[tunnel.from_], _Box("Tunnel", name), "Under pressure"
        yield _Box("Tunnel", name), node(tunnel.to), "Under pressure"
    for name, reach in watercourse.rivers.items():
        yield nodes[name], node(reach.to), "Waterway"
    for name, creek in watercourse.creek_intakes.items():
        yield _Box("Creek intake", name), node(creek.to), "Under pressure"
        yield _Box("Creek intake", name), node(creek.overflow.to), "Overflow"
    for name, reservoir in watercourse.reservoirs.items():
        yield nodes[name], node(reservoir.spillway.to), "Overflow"


def _delay(outflow: Outflow) -> str:
    return f"delay {outflow.delay}" if outflow.delay.seconds and not outflow.spread else ""


def _machinery(plant: Plant) -> str:
    power = sum(unit.power_range[1] for unit in plant.units.values())
    units = f"{figure(power)} MW" if math.isfinite(power) else counted(len(plant.units), "unit")
    parts = [units if plant.units else "", counted(len(plant.pumps), "pump") if plant.pumps else ""]
    return ", ".join(filter(None, [*parts, _delay(plant)]))


def draw_diagram(ax: Axes | None, diagram: Diagram, case: Case, findings: list[Finding]) -> Axes:
    ax, layout = canvas.axes_for(ax, diagram.size), diagram.layout
    ax.set_axis_off()
    width, height = layout.width + 2 * _MARGIN, layout.rows * _ROW
    room = canvas.size_in_points(ax)
    if ax.figure.figure.get_constrained_layout() and len(ax.figure.figure.axes) == 1:
        # The layout has yet to run, and will give these axes all of the figure but the heading.
        whole, per_pixel = ax.figure.bbox, 72 / ax.figure.dpi
        room = (whole.width * per_pixel - 10, max(whole.height * per_pixel - _HEADING, 1))
    scale = min(1.0, room[0] / width, room[1] / height)
    spare = max(room[0] / scale - layout.width, 2 * _MARGIN) / 2
    ax.set(xlim=(-spare, layout.width + spare), ylim=(height - _ROW / 2, -_ROW / 2))

    boxes = {layout.spots[key]: box for key, box in diagram.boxes.items()}
    breaches = [finding for finding in findings if finding.kind != "drift"]
    outlines = dict.fromkeys(_at_fault(case, findings, boxes.values()), "Drifts")
    outlines |= dict.fromkeys(_at_fault(case, breaches, boxes.values()), "Has findings")
    for route, line in zip(layout.routes, diagram.lines, strict=True):
        _draw_link(ax, route, boxes, line, scale)
    for spot, box in boxes.items():
        _draw_box(ax, spot, box, outlines.get(box), scale)
    canvas.headline(ax, case.name or "Watercourse", _key(diagram, set(outlines.values())))
    return ax


def _draw_box(ax: Axes, spot: Spot, box: _Box, outline: str | None, scale: float) -> None:
    x, y = spot.x, spot.row * _ROW
    if box.kind == _EXIT:
        ax.plot(x, y + 3, **_exit_mark(scale))
        return
    colour, dashes = _OUTLINES[outline] if outline else (GREY, "-")
    patch = FancyBboxPatch(
        (x - spot.width / 2, y - box.height / 2),
        spot.width,
        box.height,
        f"round,pad=0,rounding_size={1 if box.kind in _STRUCTURES else 7}",
        facecolor=_FILLS[box.kind],
        edgecolor=colour,
        linestyle=dashes,
        linewidth=(2.2 if outline else 0.7) * scale,
        label=box.name,
        zorder=2,
    )
    ax.add_artist(patch)
    ax.add_artist(_Label(x, y - (5 if box.detail else -0.5), canvas.short(box.name), SMALL))
    if box.detail:
        ax.add_artist(_Label(x, y + 6.5, box.detail, _SMALLER))


class _Label(Text):
    """Text that shrinks with its box, whatever size the axes have when they are drawn."""

    def __init__(self, x: float, y: float, text: str, size: float) -> None:
        super().__init__(x, y, text, ha="center", va="center", color="#1a1a1a", size=size, **AS_TYPED)
        self.full_size = size
        self.set_in_layout(False)

    def draw(self, renderer: RendererBase) -> None:
        origin, corner = self.get_transform().transform([(0, 0), (1, 1)])
        scale = abs(corner - origin).min() / renderer.points_to_pixels(1.0)
        self.set_fontsize(self.full_size * min(float(scale), 1.0))
        super().draw(renderer)


def _exit_mark(scale: float) -> dict[str, Any]:
    return {
        "marker": "o",
        "markersize": 5 * scale,
        "color": GREY,
        "markerfacecolor": "none",
        "linestyle": "none",
    }


def _draw_link(ax: Axes, route: list[Spot], boxes: dict[Spot, _Box], line: str, scale: float) -> None:
    """Links run straight through the rows and bend only between them, so they pass no box."""
    down = 1 if route[-1].row > route[0].row else -1
    has_arrow = line != "Under pressure"  # There the water runs either way.
    xs = [_port(route[0], route[1]), *(spot.x for spot in route[1:-1]), _port(route[-1], route[-2])]
    tip = route[-1].row * _ROW - down * boxes[route[-1]].height / 2
    points = [(xs[0], route[0].row * _ROW + down * boxes[route[0]].height / 2)]
    codes = [Path.MOVETO]
    for (x0, x1), (start, end) in zip(pairwise(xs), pairwise(route), strict=True):
        y0, y1 = start.row * _ROW + down * _BOX / 2, end.row * _ROW - down * (_BOX / 2 + _ARROW / 2)
        points += [(x0, y0), (x0, (y0 + y1) / 2), (x1, (y0 + y1) / 2), (x1, y1)]
        codes += [Path.LINETO, *[Path.CURVE4] * 3]
    path = Path([*points, (xs[-1], tip - down * has_arrow * _ARROW / 2)], [*codes, Path.LINETO])
    style = _LINES[line] | {"linewidth": _LINES[line]["linewidth"] * scale}
    ax.add_artist(PathPatch(path, fill=False, label=line, in_layout=False, **style))
    if has_arrow:
        corners = [(xs[-1], tip), (xs[-1] - 2.5, tip - down * _ARROW), (xs[-1] + 2.5, tip - down * _ARROW)]
        ax.add_artist(Polygon(corners, color=style["color"], linewidth=0, in_layout=False))


def _port(spot: Spot, neighbour: Spot) -> float:
    """Spread a box's links along its edge, in the order of where they lead."""
    others = sorted(spot.below if neighbour.row > spot.row else spot.above, key=lambda other: other.x)
    pitch = min(10.0, (spot.width - 10) / len(others))
    return spot.x + pitch * (others.index(neighbour) - (len(others) - 1) / 2)


def _key(diagram: Diagram, outlines: set[str]) -> dict[str, Artist]:
    kinds = {box.kind for box in diagram.boxes.values()}
    key: dict[str, Artist] = {
        kind: Patch(facecolor=fill, edgecolor=GREY, linewidth=0.7)
        for kind, fill in _FILLS.items()
        if kind in kinds
    }
    key |= {line: Line2D([], [], **style) for line, style in _LINES.items() if line in diagram.lines}
    if _EXIT in kinds:
        key[_EXIT] = Line2D([], [], **_exit_mark(1))
    for outline, (colour, dashes) in _OUTLINES.items():
        if outline in outlines:
            key[outline] = Patch(facecolor="none", edgecolor=colour, linestyle=dashes, linewidth=2.2)
    return key
