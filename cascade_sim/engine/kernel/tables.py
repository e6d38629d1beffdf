"""Reading piecewise-linear curves and families of them."""

from cascade_sim.engine.compiler import inlined
from cascade_sim.engine.kernel.records import Record, Tables


@inlined
def cell_at(tables: Tables, curve: int, x: float) -> Record:
    """Find the cell that holds x, starting where the curve was last read."""
    cells, position = tables.cells, tables.cursor[curve]
    found = cells[position]
    while x < found.low:
        tables.cursor[curve] -= 1
        found = cells[tables.cursor[curve]]
    while x > found.high:
        tables.cursor[curve] += 1
        found = cells[tables.cursor[curve]]
    return found


@inlined
def along(tables: Tables, curve: int, x: float) -> tuple[float, float]:
    """Return a curve's value and slope."""
    cell = cell_at(tables, curve, x)
    return cell.intercept + cell.slope * x, cell.slope


@inlined
def across(tables: Tables, family: int, place: float, x: float) -> tuple[float, float, float]:
    """Return a family's value, and its slopes between the curves and along them."""
    between = cell_at(tables, family, place)
    value, slope = along(tables, between.curve, x)
    if between.slope == 0:
        return value, 0.0, slope
    weight = between.intercept + between.slope * place
    upper, upper_slope = along(tables, between.next_curve, x)
    return (
        value + weight * (upper - value),
        between.slope * (upper - value),
        slope + weight * (upper_slope - slope),
    )
