"""A warning about one run, kept in parts so that those of an ensemble's members can be merged."""

from dataclasses import dataclass

from cascade_sim.errors import listed


@dataclass(frozen=True)
class RunWarning:
    """Warnings with the same `topic` say the same, but of other `machines` or with another `amount`.

    With `machines`, `text` goes on from "G1 and G2 run". The largest `amount` is the worst.
    """

    topic: str
    text: str
    machines: tuple[str, ...] = ()
    amount: float = 0.0

    def __str__(self) -> str:
        if not self.machines:
            return self.text
        names = listed(self.machines, most=len(self.machines))
        return f"{names} {'runs' if len(self.machines) == 1 else 'run'} {self.text}"
