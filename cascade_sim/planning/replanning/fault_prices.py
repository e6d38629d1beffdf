"""What faults cost in the least-change program: a new one most, and then one that the plan already has."""

from typing import NamedTuple

import numpy as np

from cascade_sim.checking.findings import TOLERANCES
from cascade_sim.checking.position import IMBALANCE_TOLERANCE
from cascade_sim.checking.water import held_reservoir
from cascade_sim.formulation.back_off import Fault
from cascade_sim.formulation.expression import Expression, constant
from cascade_sim.formulation.limits import RULES_OF_MACHINES, Limits, Slack
from cascade_sim.formulation.linearisation import MM3_PER_HOUR
from cascade_sim.model.past import may_spill
from cascade_sim.model.rules import Rank
from cascade_sim.model.series import Floats, Mask
from cascade_sim.model.time import Instants
from cascade_sim.planning.replanning import costs
from cascade_sim.planning.replanning.costs import MarketCosts
from cascade_sim.planning.replanning.problem import Problem, Scope


class _Amount(NamedTuple):
    """How much of a fault a solution has in each of some spans, and how much of that the old plan had."""

    fault: Fault
    starts: Instants
    ends: Instants
    amount: Expression
    least: float  # Less does not count.
    mm3_kept: Expression
    mm3: Expression


class FaultPrices:
    """Prices every slack of a program, and its spill and artificial water. It comes after all the rows."""

    def __init__(
        self, problem: Problem, scope: Scope, limits: Limits, lateness: Floats, market: MarketCosts
    ) -> None:
        self._problem, self._scope, self._lateness, self._market = problem, scope, lateness, market
        self._program, self._point, self._water = limits.program, limits.point, limits.water
        self._run = limits.point.run
        self._penalties: list[Expression] = []
        self._amounts: list[_Amount] = []
        scale = market.fault_scale if market.has_position or scope.goes_by_rank else 1.0
        self._new, self._old, self.margin_price = (
            scale * each for each in (costs.NEW_FAULT, costs.OLD_FAULT, costs.MARGIN)
        )

        limits.soften_rules_of_machines()
        for slack in limits.slacks:
            self._price_slack(slack)
        for margin in limits.margins_used:
            fault = margin.kind, margin.name
            # Where a fault must stay, making a little less of it is not worth the risk of a new one.
            is_dear = self._scope.is_partial and fault not in self._problem.faults.sizes
            price = min(2 * self._old if is_dear else self.margin_price, self._new_price(fault) / 2)
            self._program.penalties.append(margin.amount * (price * margin.mm3_per_unit))
        for name, spill in self._water.spills.items():
            if may_spill(self._run.case, name):  # It is no fault, but a kind of bypass.
                self._program.penalties.append(spill * (costs.SPILLING * (2 - lateness) * self._run.hours))
            else:
                self._price_spill(name)
        for name in self._water.artificial:
            self._price_shortfall(name)
        self._program.penalties += self._penalties

    def _new_price(self, fault: Fault) -> float:
        rank = self._problem.faults.rank(fault)
        if rank is Rank.POSITION:
            return self._market.imbalance / MM3_PER_HOUR
        if not self._scope.goes_by_rank or rank is Rank.WATER:
            return self._new
        return 4 * self._new if rank is Rank.MACHINES else 1.5 * self._market.of_rank(rank) / MM3_PER_HOUR

    def _old_price(self, fault: Fault) -> float:
        if fault in self._scope.tolerated:
            return costs.TOLERATED_FAULT
        is_ranked = self._scope.goes_by_rank and self._problem.faults.rank(fault) is not Rank.WATER
        return self._new_price(fault) / 1.5 if is_ranked else self._old

    def _price_slack(self, slack: Slack) -> None:
        """Where the original plan breaks a limit, up to as much of it costs less than a new fault does."""
        fault, kept = (slack.kind, slack.name), constant(np.zeros(slack.amount.size))
        self._penalties.append(slack.amount * (self._new_price(fault) * slack.mm3_per_unit))
        least = 0.5 * TOLERANCES[slack.unit] if slack.unit else 1e-3
        if slack.kind == "imbalance":  # Old and new cost the same, as only its total counts.
            least = 0.9 * IMBALANCE_TOLERANCE
        elif (old := self._original_amounts(slack)).any():
            kept = self._program.add_variables(
                (f"{slack.kind} as it was", slack.name), 0, old, count=len(old)
            )
            self._program.add_terms(slack.rows, -kept)
            self._penalties.append(kept * (self._old_price(fault) * slack.mm3_per_unit))
        amount, per_unit = slack.amount + kept, slack.mm3_per_unit
        self._amounts.append(
            _Amount(fault, slack.starts, slack.ends, amount, least, kept * per_unit, amount * per_unit)
        )

    def _original_amounts(self, slack: Slack) -> Floats:
        faults, watercourse = self._problem.faults, self._run.watercourse
        starts, ends = slack.starts + 1, slack.ends - 1
        if slack.kind == "reserve":
            # What a product lacks is found at it or at its machines, and for its water at a reservoir.
            of_products = (*self._run.case.market.reserves, *watercourse.machines, *watercourse.plants)
            owners = (slack.name,) if slack.name in watercourse.machines else of_products
            lacking = sum(faults.worst_between("reserve", owner, starts, ends) for owner in owners)
            is_unbacked = [
                faults.worst_between("reserve", name, starts, ends) for name in watercourse.reservoirs
            ]
            return np.where(np.any(is_unbacked, axis=0), np.inf, lacking)
        if slack.kind in RULES_OF_MACHINES:
            # A run or a rest that is too short breaks the rows for as long after it as it lacks.
            machine = watercourse.machines.get(slack.name)
            lag = round(getattr(machine, slack.kind).seconds) if slack.kind.endswith("time") else 0
            return np.sign(faults.worst_between(slack.kind, slack.name, starts - lag, ends))
        worst = faults.worst_between(slack.kind, slack.name, slack.starts, slack.ends)
        return worst * self._units_per_finding_unit(slack)

    def _units_per_finding_unit(self, slack: Slack) -> float:
        """A level is found in m, and limited in Mm3."""
        if slack.unit != "Mm3" or not slack.kind.endswith("level"):
            return 1.0
        name = held_reservoir(self._run, slack.name) if slack.kind == "hold_level" else slack.name
        return float(1 / self._point.dlevel_dvolume(name).clip(1e-4).min())

    def _price_spill(self, name: str) -> None:
        """A reservoir spills only when full, which a price that falls with time comes near to."""
        fault, spilled = ("spill", name), self._water.spills[name] * self._point.mm3_per_flow
        earliness = 1.1 - 0.1 * self._lateness
        old = self._problem.faults.sizes.get(fault, 0) * TOLERANCES["Mm3"]
        self._add_volume(fault, spilled, spilled * bool(old))
        if not old:
            self._penalties.append(spilled * (self._new * earliness))
            return
        self._penalties.append(spilled * (max(self._old_price(fault), costs.MARGIN / 50) * earliness))
        beyond = self._program.add_variables(("more spill than before", name), count=1)
        rows = self._program.add_constraints(
            ("spill as it was", name), -beyond, high=old + self._surcharge(name)
        )
        self._program.add_terms(rows.repeat(spilled.size), spilled)
        self._penalties.append(beyond * self._new)

    def _surcharge(self, name: str) -> float:
        """The Mm3 that stand above a spillway's crest at the end, which the program counts as spilled."""
        return max(self._point.volume(name)[-1] - self._run.watercourse.reservoirs[name].spill_volume, 0)

    def _price_shortfall(self, name: str) -> None:
        """Artificial water stands for the water that is asked for and is not there."""
        fault, flow, per_flow = ("shortfall", name), self._water.artificial[name], self._point.mm3_per_flow
        self._program.last_resorts.append(flow)
        self._penalties.append(flow * (5 * self._new * per_flow))
        kept = constant(0 * per_flow)
        if fault in self._problem.faults.sizes:
            lacked = self._problem.run.shortfall(name) / per_flow
            kept = self._program.add_variables(("shortfall as it was", name), 0, lacked)
            self._water.balances.carry(kept, None, name)
            # It must not be a source of water for other limits, or cheaper than running a machine less.
            self._penalties.append(kept * (max(self._old_price(fault), self.margin_price) * per_flow))
        self._add_volume(fault, (flow + kept) * per_flow, kept * per_flow)

    def _add_volume(self, fault: Fault, mm3: Expression, mm3_kept: Expression) -> None:
        """The program does not know just when a reservoir spills or runs dry, so each counts for all time."""
        first, last = (np.full(mm3.size, edge) for edge in self._run.edges[[0, -1]])
        self._amounts.append(_Amount(fault, first, last, mm3, 0.1 * TOLERANCES["Mm3"], mm3_kept, mm3))

    def foreseen(self, values: Floats) -> dict[Fault, Mask]:
        """The faults that a solution expects to leave after the frozen periods, and in which intervals."""
        edges, found = self._run.edges, dict[Fault, Mask]()
        for each in self._amounts:
            if (is_left := each.amount.value(values) > each.least).any():
                begun = np.searchsorted(np.sort(each.starts[is_left]), edges[:-1], side="right")
                ended = np.searchsorted(np.sort(each.ends[is_left]), edges[:-1], side="right")
                if (where := (begun > ended) & ~self._problem.is_frozen).any():
                    found[each.fault] = where | found.get(each.fault, False)
        return found

    def greatest_kept(self, values: Floats) -> Fault | None:
        """Of the old faults that a solution leaves and that are not tolerated, the one of the most water."""
        foreseen = self.foreseen(values).keys() - self._scope.tolerated
        sizes = [
            (each.mm3_kept.value(values).sum(), each.fault)
            for each in self._amounts
            if each.fault in foreseen
        ]
        size, fault = max(sizes, default=(0, None))
        return fault if size > 0 else None

    @property
    def in_mm3(self) -> list[tuple[Fault, Expression]]:
        return [(each.fault, each.mm3) for each in self._amounts]

    def cost(self, values: Floats) -> float:
        return float(sum(penalty.value(values).sum() for penalty in self._penalties))
