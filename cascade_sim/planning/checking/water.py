"""Water lost over a spillway, and water that was not there."""

from collections.abc import Iterator

from cascade_sim.engine.kernel.records import SHORTFALL
from cascade_sim.planning.checking.findings import Finding
from cascade_sim.planning.checking.trace import Trace


def water_findings(trace: Trace) -> Iterator[Finding]:
    for k, name in enumerate(trace.layout.names):
        yield from _at_node(trace, k, name)


def _at_node(trace: Trace, k: int, name: str) -> Iterator[Finding]:
    if k < len(trace.river.reservoirs):
        spilled = trace.way("spill", name) * trace.seconds / 1e6
        yield from trace.episodes.of_total(
            "spill", name, spilled, "Mm3", lambda total: f"{name} spills {total} {{when}}"
        )
    trouble = "runs dry" if k < len(trace.layout.open_waters) else "is not fed enough by its tunnels"
    yield from trace.episodes.of_total(
        "shortfall",
        name,
        trace.output.nodes[SHORTFALL, :, k],
        "Mm3",
        lambda total: f"{name} {trouble} {{when}}: {total} of the water asked for is not there",
    )
