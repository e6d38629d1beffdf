"""The figures of several plans in one table."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from cascade_sim.model.time import HOUR
from cascade_sim.planning.report import Report
from cascade_sim.tables import table_lines


class Row(NamedTuple):
    label: str
    figures: list[float]  # One for each plan. NaN where it has none.
    decimals: int
    is_value: bool = False  # Whether it stands under the heading of the value.


def rows_of(reports: list[Report]) -> list[Row]:
    """The rows that say something: those that are 0 for every plan are left out, but for the totals."""
    rows = [
        Row("Energy, MWh", [report.energy for report in reports], 1),
        Row("Spill, Mm3", [report.spill for report in reports], 3),
    ]
    energies = [market_energies(report) for report in reports]
    for name in ("bought", "sold", "short", "long"):
        if any(round(each[name], 1) > 0 for each in energies):
            rows.append(Row(f"{name.capitalize()}, MWh", [each[name] for each in energies], 1))
    for label in dict.fromkeys(label for report in reports for label in report.value_rows):
        sums = [report.value_rows.get(label, np.nan) for report in reports]
        if label == "Total" or np.nanmax(np.abs(sums)) >= 0.5:
            rows.append(Row(label, sums, 0, is_value=True))
    return rows


def market_energies(report: Report) -> dict[str, float]:
    """The MWh that a plan has `bought` and `sold` on top of its position, and is `short` and `long`."""
    if (balance := report.balance) is None:
        return dict.fromkeys(("bought", "sold", "short", "long"), np.nan)
    traded = balance.trade * np.diff(report.case.horizon.edges) / HOUR
    missed = balance.imbalance * balance.sold_hours
    parts = {"bought": -traded, "sold": traded, "short": -missed, "long": missed}
    return {name: float(energy.clip(0).sum()) for name, energy in parts.items()}


def side_by_side_lines(reports: Mapping[str, Report], against: str | None = None) -> list[str]:
    """With `against`, a last column has the last plan's figures less those of that plan."""

    def spelt(number: float, style: str) -> str:
        return "" if np.isnan(number) else f"{number:{style}}"

    names, rows = list(reports), rows_of(list(reports.values()))
    heading = (
        [] if against is None else ["change" if len(names) == 2 else f"against {against.removeprefix('as ')}"]
    )
    table = [["", *names, *heading]]
    first_of_value = next((row for row in rows if row.is_value), None)
    for row in rows:
        if row is first_of_value:
            table.append([reports[names[-1]].value_heading, *[""] * (len(table[0]) - 1)])
        cells = [spelt(number, f"z,.{row.decimals}f") for number in row.figures]
        if against is not None:
            cells.append(spelt(row.figures[-1] - row.figures[names.index(against)], f"+z,.{row.decimals}f"))
        table.append(["  " * row.is_value + row.label, *cells])
    return table_lines(table, label_width=12, figure_width=14)
