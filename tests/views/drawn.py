"""Reading back what a plot or a display shows."""

import re
from html import unescape
from itertools import combinations

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg

START = 20458  # 2026-01-05 00:00 UTC, in days since 1970


def line(ax, label):
    """Return a line's corners as hours from the start, and values."""
    (drawn,) = [drawn for drawn in ax.lines if drawn.get_label() == label]
    return (drawn.get_xdata() - START) * 24, drawn.get_ydata()


def band(ax, label, hour):
    """Return the bottom and top of an area at a time."""
    (area,) = [area for area in ax.collections if area.get_label() == label]
    corners = area.get_paths()[0].vertices
    (x0, y0), (x1, y1), x = corners[:-1].T, corners[1:].T, START + hour / 24
    cut = (np.minimum(x0, x1) < x) & (x < np.maximum(x0, x1))
    return sorted(y0[cut] + (y1 - y0)[cut] * (x - x0[cut]) / (x1 - x0)[cut])


def legend(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def assert_legible(ax):
    figure = ax.figure
    FigureCanvasAgg(figure).draw()
    texts = [*ax.texts, *ax.get_legend().get_texts(), ax._left_title]
    for axis in (axis for axes in figure.axes if axes.axison for axis in (axes.xaxis, axes.yaxis)):
        low, high = axis.get_view_interval()
        shown = zip(axis.get_ticklabels(), axis.get_ticklocs(), strict=False)
        texts += [axis.label, *(label for label, at in shown if low <= at <= high)] * axis.get_visible()
    boxes = [(text, text.get_window_extent()) for text in texts if text.get_text()]
    assert min(text.get_fontsize() for text, _ in boxes) >= 7
    assert [text for text, box in boxes if figure.bbox.padded(1).count_contains(box.corners()) < 4] == []
    assert [
        (a, b) for (a, one), (b, other) in combinations(boxes, 2) if one.padded(-0.5).overlaps(other)
    ] == []


def rows(html):
    return [
        [unescape(re.sub("<.*?>", "", cell)) for cell in re.findall(r"<t[dh]\b.*?>(.*?)</t[dh]>", row)]
        for row in re.findall(r"<tr>(.*?)</tr>", html, re.DOTALL)
    ]
