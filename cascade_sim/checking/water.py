"""Water lost over a spillway, and water that was not there."""

from collections.abc import Iterator

from cascade_sim.checking.findings import Finding, episodes_of
from cascade_sim.engine.kernel.records import SHORTFALL
from cascade_sim.engine.run import Run


def water_findings(run: Run) -> Iterator[Finding]:
    for k, name in enumerate(run.end.layout.names):
        yield from _at_node(run, k, name)


def _at_node(run: Run, k: int, name: str) -> Iterator[Finding]:
    if k < len(run.watercourse.reservoirs):
        spilled = run.arc_flow("spill", name) * run.seconds / 1e6
        yield from episodes_of(run).of_total(
            "spill", name, spilled, "Mm3", lambda total: f"{name} spills {total} {{when}}"
        )
    trouble = "runs dry" if k < len(run.end.layout.open_waters) else "is not fed enough by its tunnels"
    yield from episodes_of(run).of_total(
        "shortfall",
        name,
        run.output.nodes[SHORTFALL, :, k],
        "Mm3",
        lambda total: f"{name} {trouble} {{when}}: {total} of the water asked for is not there",
    )
