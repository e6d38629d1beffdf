"""Time axes tell local time, diagrams tell the truth, and no text lies on other text."""

from itertools import combinations

import numpy as np
import pytest
from builders import case_of, lake, plant, simple_unit, tank
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.patches import FancyBboxPatch, PathPatch
from random_rivers import random_case
from views.drawn import assert_legible

import cascade_sim as cs
from cascade_sim import plot


def ticks(start, duration, zone="Europe/Oslo", width=9):
    """Return each label of the time axis, and its hours from the start."""
    period = "1d" if duration.endswith("w") else "30min"
    time = {"start": start, "duration": duration, "timezone": zone, "period": period}
    result = cs.simulate(case_of({"A": lake(5)}, time=time), step="30min")
    ax = plot.levels(result, ax=Figure((width, 3)).add_subplot())
    assert ax.get_xlabel() == f"Time ({zone})"
    return [
        (label.get_text(), round((x - ax.get_xlim()[0]) * 24, 3))
        for label, x in zip(ax.get_xticklabels(), ax.get_xticks(), strict=True)
    ]


def test_the_repeated_hour_is_shown_twice_with_its_offsets():
    assert ticks("2026-10-25 00:00", "6h")[:5] == [
        ("00:00\n25 Oct", 0),
        ("01:00", 1),
        ("02:00\n+02:00", 2),
        ("02:00\n+01:00", 3),
        ("03:00", 4),
    ]


def test_the_skipped_hour_is_not_shown():
    assert ticks("2026-03-29 00:00", "6h")[:3] == [("00:00\n29 Mar", 0), ("01:00", 1), ("03:00", 2)]


def test_days_begin_at_local_midnight():
    assert ticks("2026-03-28 00:00", "7d")[:3] == [
        ("Sat\n28 Mar", 0),
        ("Sun\n29 Mar", 24),
        ("Mon\n30 Mar", 47),
    ]
    assert ticks("2026-01-05 12:00", "7d", "Asia/Kathmandu")[0] == ("Tue\n6 Jan", 12)
    assert ticks("2026-09-05 00:00", "7d", "America/Santiago")[1:3] == [
        ("01:00\n6 Sep", 24),  # This day has no midnight.
        ("00:00\n7 Sep", 47),
    ]
    assert ticks("2026-01-01 00:00", "52w", width=5)[:2] == [("Jan\n2026", 0), ("Mar\n2026", 59 * 24)]


def test_a_results_own_times_fall_in_place():
    result = cs.simulate(
        case_of({"A": lake(5)}, time={"start": "2026-07-01", "duration": "4h", "timezone": "CET"})
    )
    ax = plot.levels(result, ax=Figure().add_subplot())
    (own,) = ax.plot(result.instant, result.level)
    assert own.get_xydata() == pytest.approx(ax.lines[0].get_xydata(), abs=1e-6)


@pytest.fixture(scope="module")
def thirty_lakes():
    names = [f"Store Røssvatn {k}" for k in range(30)]
    below = {name: names[(k - 1) // 2] if k else None for k, name in enumerate(names)}
    case = case_of(
        {name: lake(9.9, spillway={"to": below[name]}) for name in names},
        hours=48,
        plants={
            f"{name} kraftverk": plant(name, below[name], {f"{name} G": simple_unit()}) for name in names
        },
        inflow=dict.fromkeys(names, 30),
        schedule={
            "power": {f"{name} G": k for k, name in enumerate(names)},
            "volume": dict.fromkeys(names, 9),
        },
        market={"price": list(range(48))},
    )
    return cs.check(case)


@pytest.mark.parametrize("name", ["watercourse", "levels", "production", "spill", "drift", "duration"])
def test_thirty_reservoirs_are_legible(thirty_lakes, name, monkeypatch):
    monkeypatch.setattr("matplotlib.pyplot.figure", Figure)
    assert_legible(getattr(plot, name)(thirty_lakes))


def boxes_and_links(ax):
    boxes = [patch for patch in ax.patches if isinstance(patch, FancyBboxPatch)]
    return boxes, [patch for patch in ax.patches if isinstance(patch, PathPatch)]


def joined(ax):
    """Read the diagram as a person would: by which boxes each line touches."""
    boxes, links = boxes_and_links(ax)

    def touched(point):
        return next((box.get_label() for box in boxes if box.get_bbox().padded(3).contains(*point)), "")

    return sorted(
        (touched(link.get_path().vertices[0]), touched(link.get_path().vertices[-1])) for link in links
    )


@pytest.mark.parametrize("seed", range(8))
def test_a_diagram_has_every_connection_and_no_line_crosses_a_box(seed):
    case = random_case(seed, networks=True)
    river, ax = case.watercourse, plot.watercourse(case, ax=Figure().add_subplot())
    works = {**river.plants, **river.gates, **river.tunnels}
    ends = {**works, **river.rivers, **river.creek_intakes}
    expected = [
        *((part.from_, name) for name, part in works.items()),
        *((name, part.to or "") for name, part in ends.items()),
        *((name, part.spillway.to or "") for name, part in river.reservoirs.items()),
        *((name, part.overflow.to or "") for name, part in river.creek_intakes.items()),
    ]
    assert joined(ax) == sorted(expected)
    boxes, links = boxes_and_links(ax)
    shapes = [box.get_bbox().padded(-0.5) for box in boxes]
    assert not any(one.overlaps(other) for one, other in combinations(shapes, 2))
    along = np.linspace(0, 1, 12)
    points = np.concatenate([piece(along) for link in links for piece, _ in link.get_path().iter_bezier()])
    assert not any(shape.count_contains(points) for shape in shapes)


def test_a_ring_of_tunnels_and_a_creek_named_as_its_junction():
    ring = [("A", "J"), ("J", "B"), ("B", "A")]
    case = case_of(
        {"A": lake(5), "B": lake(5)},
        junctions={"J": {}},
        tunnels={a + b: {"from": a, "to": b, "loss_factor": 0.01} for a, b in ring},
        creek_intakes={"J": {"to": "J", "level": 120}},
    )
    ax = plot.watercourse(case, ax=Figure().add_subplot())
    through = [pair for a, b in ring for pair in ((a, a + b), (a + b, b))]
    assert joined(ax) == sorted([*through, ("J", "J"), ("J", ""), ("A", ""), ("B", "")])
    assert [box.get_label() for box in boxes_and_links(ax)[0]].count("J") == 2


@pytest.mark.parametrize(("inflow", "power", "outlined"), [(100, 0, 0), (0, 250, 1)])
def test_a_finding_marks_the_lake_or_the_plant_of_the_same_name(inflow, power, outlined):
    case = case_of(
        {"A": tank(10, 10)}, plants={"A": plant()}, inflow={"A": inflow}, schedule={"power": {"G": power}}
    )
    boxes, _ = boxes_and_links(plot.watercourse(cs.check(case), ax=Figure().add_subplot()))
    from_the_top = sorted(boxes, key=lambda box: box.get_y())
    assert [k for k, box in enumerate(from_the_top) if box.get_linewidth() > 1] == [outlined]


def test_names_stay_inside_their_boxes_on_small_axes(thirty_lakes):
    figure = Figure((30, 4))
    ax = plot.watercourse(thirty_lakes, ax=figure.add_subplot())
    figure.set_size_inches(20, 4)
    FigureCanvasAgg(figure).draw()
    boxes = {box.get_label(): box.get_window_extent() for box in boxes_and_links(ax)[0]}
    widths = [
        t.get_window_extent().width / boxes[t.get_text()].width for t in ax.texts if t.get_text() in boxes
    ]
    assert len(widths) == 60
    assert 0.6 < min(widths) < max(widths) < 1.05


def test_a_real_river_is_legible(shared, monkeypatch):
    monkeypatch.setattr("matplotlib.pyplot.figure", Figure)
    assert_legible(plot.watercourse(cs.load(shared / "shop/fornebu/case.yaml")))
