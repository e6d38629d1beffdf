"""Tables in plain text."""

from collections.abc import Sequence

_GAP = 2  # spaces


def table_lines(rows: Sequence[Sequence[str]], label_width: int = 0, figure_width: int = 0) -> list[str]:
    """Align the labels in the first column to the left, and the figures in the others to the right.

    The widths are the least. A column grows with its longest cell, so that no two cells ever touch.
    """
    longest = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = []
    for label, *figures in rows:
        cells = [label.ljust(max(label_width, longest[0]))]
        for figure, length in zip(figures, longest[1:], strict=True):
            cells.append(figure.rjust(max(figure_width, length + _GAP)))
        lines.append("".join(cells).rstrip())
    return lines
