"""The figures in the report's schedule table, as means over each period, and which of them a fix changes."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from cascade_sim.checking.findings import TOLERANCES
from cascade_sim.checking.position import IMBALANCE_TOLERANCE, PowerBalance
from cascade_sim.model.series import Floats, Mask, Timeline
from cascade_sim.planning.replanning.instructions import Change
from cascade_sim.views.reserves import total_held
from cascade_sim.views.subject import Subject

_SMALL = 10  # MW or m3/s. What never reaches this gets a second decimal.


@dataclass(frozen=True, eq=False)
class Column:
    """`values` are simulated. `setpoints` are NaN where the schedule steers by something else."""

    name: str
    values: Floats
    decimals: int
    is_changed: Mask
    was: Floats | None = None
    setpoints: Floats | None = None
    is_sum: bool = False
    is_in_sum: bool = False
    is_of_market: bool = False
    is_imbalance: bool = False

    @property
    def half_digit(self) -> float:
        return 0.5 / 10.0**self.decimals

    @cached_property
    def misses_setpoint(self) -> Mask:
        setpoints = self.values if self.setpoints is None else self.setpoints
        return abs(setpoints - self.values) > self.half_digit


@dataclass(frozen=True)
class ColumnGroup:
    name: str
    unit: str
    columns: list[Column]


class Columns:
    """A fix is set against the plan as it was sold, or with no what-ifs against the plan before it."""

    def __init__(self, subject: Subject, changes: list[Change]) -> None:
        self.plan, self.old = subject, subject.sold or subject.before or subject
        self.case, self.edges = subject.case, subject.period_edges
        self.nowhere = np.zeros(len(self.edges) - 1, bool)
        self.changed: dict[str, Mask] = {}
        for change in changes:
            during = (self.edges[1:] > change.start.timestamp()) & (self.edges[:-1] < change.end.timestamp())
            self.changed[change.object] = self.changed.get(change.object, self.nowhere) | during
        powers = (subject.result[name].values for name in ("power", "pump_power"))
        self.mw_decimals = _decimals(np.concatenate([each.ravel() for each in powers]))

    def groups(self) -> list[ColumnGroup]:
        watercourse, products = self.case.watercourse, self.case.market.reserves
        groups = [
            ColumnGroup("In all", "MW", self._balance() if watercourse.plants else []),
            *(ColumnGroup(name, "MW", self._plant(name)) for name in watercourse.plants),
            ColumnGroup("Gates", "m3/s", [self._object("gate_flow", name) for name in watercourse.gates]),
            ColumnGroup(
                "Reserves",
                "MW",
                [c for c in map(self._reserve, products) if c.values.any() or c.is_changed.any()],
            ),
        ]
        return [group for group in groups if group.columns]

    def _balance(self) -> list[Column]:
        new, old = _balance_of(self.plan), _balance_of(self.old)

        def by_row(by_period: Floats) -> Floats:
            return Timeline(self.case.horizon.edges[:-1], by_period).means(self.edges)

        def column(name: str, now: Floats, was: Floats, least_change: float = TOLERANCES["MW"]) -> Column:
            now, was = by_row(now), by_row(was)
            return Column(name, now, self.mw_decimals, abs(now - was) > least_change, was, is_of_market=True)

        columns = [
            replace(column("Net output", new.net_output, old.net_output, IMBALANCE_TOLERANCE), is_sum=True)
        ]
        if new.is_sold.any():
            columns.append(column("Position", new.position, old.position))
        if new.is_sold.any() or new.trade.any():
            columns.append(column("Trade", new.trade, old.trade))
        if new.activated.any():
            columns.append(column("Activated", new.activated, new.activated))
        if new.is_sold.any():
            imbalance = np.where(new.is_sold, new.imbalance, np.nan)
            columns.append(replace(column("Imbalance", imbalance, imbalance), is_imbalance=True))
        return columns

    def _plant(self, name: str) -> list[Column]:
        plant = self.case.watercourse.plants[name]
        machines: list[Column] = []
        total, was, ordered = np.zeros((3, len(self.nowhere)))
        for variable, names in (("power", plant.units), ("pump_power", plant.pumps)):
            own = [self._object(variable, machine) for machine in names]
            delivered, whole = (
                sum(column.values for column in own),
                self._setpoints(self.plan, variable, name),
            )
            machines += own
            total += delivered
            was += sum(self._simulated(self.old, variable, machine) for machine in names)
            ordered += np.where(np.isnan(whole), delivered, whole)
        is_changed = np.any([self.changed.get(name, self.nowhere), *(c.is_changed for c in machines)], axis=0)
        if len(machines) == 1:
            (only,) = machines
            assert only.setpoints is not None
            setpoints = np.where(np.isnan(only.setpoints), ordered, only.setpoints)
            return [replace(only, is_changed=is_changed, setpoints=setpoints)]
        is_changed &= abs(total - was) > TOLERANCES["MW"]
        in_all = Column("Sum", total, self.mw_decimals, is_changed, was, ordered, is_sum=True)
        return [*(replace(column, is_in_sum=True) for column in machines), in_all]

    def _object(self, variable: str, name: str) -> Column:
        values, old_setpoints = (
            self._simulated(self.plan, variable, name),
            self._setpoints(self.old, variable, name),
        )
        was = np.where(np.isnan(old_setpoints), self._simulated(self.old, variable, name), old_setpoints)
        # A what-if may have changed a setpoint too, before the fix did.
        after_what_ifs = self._setpoints(self.plan.before or self.plan, variable, name)
        is_changed = self.changed.get(name, self.nowhere) | (
            abs(after_what_ifs - old_setpoints) > TOLERANCES["MW"]
        )
        decimals = _decimals(np.r_[values, was]) if variable == "gate_flow" else self.mw_decimals
        label = f"{name} (pump)" if variable == "pump_power" else name
        return Column(label, values, decimals, is_changed, was, self._setpoints(self.plan, variable, name))

    def _reserve(self, product: str) -> Column:
        now, was = (total_held(plan, product, self.edges) for plan in (self.plan, self.old))
        column = Column(product, now, self.mw_decimals, self.nowhere, was)
        return replace(column, is_changed=abs(now - was) > column.half_digit)

    def _simulated(self, plan: Subject, variable: str, name: str) -> Floats:
        return _sign(variable) * Timeline(plan.edges[:-1], plan.values(variable, name)[0]).means(self.edges)

    def _setpoints(self, plan: Subject, variable: str, name: str) -> Floats:
        """The MW or a gate's m3/s that the schedule orders. NaN where the object goes by something else."""
        schedule = plan.case.schedule

        def given(key: str) -> Floats:
            series = getattr(schedule, key).get(name)
            return (
                np.nan * self.nowhere
                if series is None
                else series.timeline(plan.case.horizon).means(self.edges)
            )

        flow = {"power": "discharge", "pump_power": "pump_flow"}.get(variable)
        follows_flow = (
            ~np.isnan(given(flow)) if flow and plan.result.attrs["follow"] == "discharge" else False
        )
        return np.where(follows_flow, np.nan, _sign(variable) * given(variable))


def _balance_of(plan: Subject) -> PowerBalance:
    assert plan.report is not None and plan.report.balance is not None
    return plan.report.balance


def _sign(variable: str) -> int:
    """Pumping is negative, so that a row adds up to net output."""
    return -1 if variable == "pump_power" else 1


def _decimals(values: Floats) -> int:
    return 2 if abs(values).max(initial=0) < _SMALL else 1
