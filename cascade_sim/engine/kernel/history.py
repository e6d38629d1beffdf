"""Water on its way in a run with strides: each delayed arc keeps what it released as straight pieces.

    arrival(t) = sum over lags of weight x release(t - steps)    m3 in step t

The cost then goes by the pieces, however short the step. The ring buffer holds the same water before the run
and after it, so nothing outside the kernel need know of histories.
"""

from cascade_sim.engine.compiler import compiled, expanded, inlined
from cascade_sim.engine.kernel.records import ONE_STEP, Network, Record

_LONG = 2**40  # steps
_SAME_LINE = 1e-11  # The share by which a release may miss the last piece's line, and still extend it.
_LEAST_JUMP = 0.005  # m3/s. A stride may end at a jump of this size.


@inlined
def _piece(network: Network, history: int, number: int) -> Record:
    return network.releases[number & (len(network.releases) - 1), history]


@inlined
def _release_in(piece: Record, step_number: int) -> float:
    return float(piece.volume + piece.slope * (step_number - piece.first_step))


@compiled
def record_release(network: Network, number: int, steps: int, volume: float, slope: float) -> None:
    """Add some steps to a history, starting with `volume`."""
    history = network.histories[number]
    now, last = history.end_step, _piece(network, number, history.count - 1)
    history.end_step += steps
    if steps == 1 and last.first_step == now - 1:
        last.slope = volume - last.volume  # Any two steps lie on a line.
        return
    miss = abs(volume - _release_in(last, now)) + abs(slope - last.slope) * (steps - 1)
    if miss > _SAME_LINE * abs(volume):
        piece = _piece(network, number, history.count)
        piece.first_step, piece.volume, piece.slope = now, volume, slope
        history.count += 1


@expanded
def record_step(network: Network, now: int) -> None:
    """Add to each history what its arc carried in step `now`, which was taken by itself."""
    for number in range(len(network.histories)):
        history = network.histories[number]
        if not history.is_initial:
            arc = network.arcs[history.arc]
            volume = arc.planned + (arc.correction if arc.corrected_at == now else 0.0)
            record_release(network, number, ONE_STEP, volume, 0.0)


@inlined
def _move_cursor(network: Network, lag: Record, step_number: int) -> None:
    """Move a lag on to the piece that holds this step of its history."""
    newest = network.histories[lag.history].count - 1
    while lag.piece < newest and _piece(network, lag.history, lag.piece + 1).first_step <= step_number:
        lag.piece += 1


# Between the ring buffer and the histories


@compiled
def start_histories(network: Network) -> None:
    """Begin each history with nothing, and take over the water that the ring buffer has on its way."""
    for number in range(len(network.histories)):
        history, first = network.histories[number], _piece(network, number, 0)
        history.count, history.end_step = 1, 0
        first.first_step, first.volume, first.slope = -_LONG, 0.0, 0.0
    for position in range(len(network.lags)):
        lag = network.lags[position]
        if network.histories[lag.history].is_initial:
            number = int(lag.history)
            for slot in range(lag.start, lag.start + lag.mask + 1):
                record_release(network, number, ONE_STEP, network.ring[slot], 0.0)
            record_release(network, number, ONE_STEP * _LONG, 0.0, 0.0)


@compiled
def fill_ring(network: Network, now: int, is_last: bool) -> None:
    """Write to the ring buffer what arrives in step `now`, or at the end of a run all that is on its way."""
    ring = network.ring
    for position in range(len(network.delay_lines)):
        line = network.delay_lines[position]
        for later in range(line.mask + 1 if is_last else 1):
            ring[line.start + ((now + later) & line.mask)] = 0.0
    for position in range(len(network.lags)):
        lag = network.lags[position]
        released_until = network.histories[lag.history].end_step
        for t in range(now, min(now + (lag.mask + 1 if is_last else 1), released_until + lag.steps)):
            _move_cursor(network, lag, t - lag.steps)
            release = _release_in(_piece(network, lag.history, lag.piece), t - lag.steps)
            ring[lag.start + (t & lag.mask)] += lag.weight * release


# Arrivals within a stride


@inlined
def add_arrival(
    network: Network, lag: Record, first: int, end: int, volume: float, slope: float, steps: int
) -> None:
    """Add a straight piece that arrives in steps `first` to `end` of a stride to its node's net inflow.

    The line with the same total and the same first moment about the stride's middle has

        mean = sum(arrival) / n        rise = 12 sum(arrival x (t - middle)) / (n^2 - 1)

    Where a delay line carries over, the piece is a change in arrival, and counts until the stride ends.
    """
    line = network.delay_lines[lag.line]
    count, centre, middle = end - first, (first + end - 1) / 2, (steps - 1) / 2
    mean, slope = lag.weight * (volume + slope * (count - 1) / 2), lag.weight * slope
    variance = (count * count - 1) / 12
    total = count * mean
    moment = count * (mean * (centre - middle) + slope * variance)
    if line.carry_over:
        line.arrival_change += total
        total = total * (steps - middle) - moment
        curvature = slope * (steps - 2 * centre) - mean
        moment = count * (mean * centre * (steps - centre) + curvature * variance) / 2
    node = network.nodes[line.node]
    node.net_inflow += total / steps
    node.net_rise += 12 * moment / max(steps * steps - 1, 1)


@inlined
def _unevenness_at_knot(
    network: Network, lag: Record, at: int, jump: float, kink: float, steps: int, step: float
) -> float:
    """How far from a straight line the arrivals may stray, where two pieces meet `at` steps into a stride."""
    line = network.delay_lines[lag.line]
    unevenness = abs(lag.weight) * (abs(jump) + abs(kink) * steps / 8)
    if line.carry_over:
        unevenness *= steps / 8
    if unevenness > _LEAST_JUMP * step:
        node = network.nodes[line.node]
        node.first_jump = min(node.first_jump, at)
    return float(unevenness)


@expanded
def add_earlier_releases(network: Network, now: int, steps: int, step: float) -> None:
    """Add to each node's net inflow the water that was released before a stride and arrives within it."""
    for position in range(len(network.delay_lines)):
        line = network.delay_lines[position]
        line.arrival_change = 0.0
        network.nodes[line.node].net_inflow += line.carry_over * line.arriving
    for position in range(len(network.lags)):
        lag = network.lags[position]
        history, line = network.histories[lag.history], network.delay_lines[lag.line]
        node, origin = network.nodes[line.node], now - lag.steps
        _move_cursor(network, lag, origin)
        first, last, number = 0, min(steps, history.end_step - origin), lag.piece
        while first < last:
            piece, end = _piece(network, lag.history, number), last
            number += 1
            if number < history.count:
                following = _piece(network, lag.history, number)
                end = min(following.first_step - origin, last)
                if end < last:
                    jump = following.volume - _release_in(piece, following.first_step)
                    kink = following.slope - piece.slope
                    node.arrival_unevenness += _unevenness_at_knot(network, lag, end, jump, kink, steps, step)
            if piece.volume != 0 or piece.slope != 0:
                add_arrival(network, lag, first, end, _release_in(piece, origin + first), piece.slope, steps)
            if line.carry_over:  # A sloping change in arrival is a parabola.
                node.arrival_unevenness += abs(lag.weight * piece.slope) * (end - first) * steps / 8
            first = end


@inlined
def first_release_and_slope(mean: float, rise: float, steps: int) -> tuple[float, float]:
    """A stride's flow as a piece of a history."""
    slope = rise / steps
    return mean - slope * (steps - 1) / 2, slope


@expanded
def add_unevenness_of_new_releases(network: Network, now: int, steps: int, step: float) -> None:
    """Where a delay is shorter than the stride, the stride's own release arrives with a jump."""
    for position in range(len(network.lags)):
        lag = network.lags[position]
        if 0 < lag.steps < steps:
            arc, line = network.arcs[lag.arc], network.delay_lines[lag.line]
            last = _piece(network, lag.history, network.histories[lag.history].count - 1)
            mean, rise = arc.planned + arc.extra, arc.planned_rise + arc.extra_rise
            volume, slope = first_release_and_slope(mean, rise, steps)
            jump, kink = volume - _release_in(last, now), slope - last.slope
            node = network.nodes[line.node]
            node.unevenness += _unevenness_at_knot(network, lag, lag.steps, jump, kink, steps, step)
            if line.carry_over:
                node.unevenness += abs(lag.weight * slope) * (steps - lag.steps) * steps / 8


@expanded
def record_stride(network: Network, steps: int) -> None:
    for position in range(len(network.delay_lines)):
        line = network.delay_lines[position]
        line.arriving += line.arrival_change
    for number in range(len(network.histories)):
        history = network.histories[number]
        if not history.is_initial:
            arc = network.arcs[history.arc]
            mean, rise = arc.planned + arc.extra, arc.planned_rise + arc.extra_rise
            volume, slope = first_release_and_slope(mean, rise, steps)
            record_release(network, number, steps, volume, slope)
