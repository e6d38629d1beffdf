"""Reading piecewise-linear curves and families of them."""

from cascade_sim.engine.compiler import inlined
from cascade_sim.engine.kernel.records import Record, Tables


@inlined
def piece_at(tables: Tables, curve: int, x: float) -> Record:
    """Find the piece that holds x, starting where the curve was last read."""
    pieces, position = tables.pieces, tables.cursor[curve]
    found = pieces[position]
    while x < found.low:
        tables.cursor[curve] -= 1
        found = pieces[tables.cursor[curve]]
    while x > found.high:
        tables.cursor[curve] += 1
        found = pieces[tables.cursor[curve]]
    return found


@inlined
def interpolate(tables: Tables, curve: int, x: float) -> tuple[float, float]:
    """Return y(x) and dy/dx."""
    piece = piece_at(tables, curve, x)
    return piece.intercept + piece.slope * x, piece.slope


@inlined
def interpolate_family(tables: Tables, family: int, parameter: float, x: float) -> tuple[float, float, float]:
    """Return y, dy/dparameter and dy/dx, where y = (1 - w) lower(x) + w upper(x), and w is linear."""
    between = piece_at(tables, family, parameter)
    lower, lower_slope = interpolate(tables, between.curve, x)
    if between.slope == 0:
        return lower, 0.0, lower_slope
    weight = between.intercept + between.slope * parameter
    upper, upper_slope = interpolate(tables, between.next_curve, x)
    return (
        lower + weight * (upper - lower),
        between.slope * (upper - lower),
        lower_slope + weight * (upper_slope - lower_slope),
    )
