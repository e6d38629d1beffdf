"""What the MILP gives for a horizon, or for one window of it."""

from dataclasses import dataclass, field

from cascade_sim.toolkit.model import Floats, ScheduleTable

# One row of `Plan.history`.
HistoryRow = dict[str, str | float]


@dataclass(frozen=True)
class Planned:
    """A gap is infinite where nothing is known of it."""

    schedule: ScheduleTable
    earnings: float = 0.0
    terminal_value: float = 0.0
    gap: float = 0.0  # A share of the gain over standing still.
    absolute_gap: float = 0.0  # In the currency.
    warnings: list[str] = field(default_factory=list)
    history: list[HistoryRow] = field(default_factory=list)
    water_values: Floats | None = None  # By period and reservoir.
    ran_out_of_time: bool = False
    gap_scale: float | None = None  # What `gap` is a share of. Windows each have their own.
    has_findings: bool = False

    @property
    def objective(self) -> float:
        return self.earnings + self.terminal_value
