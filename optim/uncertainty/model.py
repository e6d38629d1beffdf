"""A case's uncertainty, ready to compute with."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from cascade_sim.checking.water_values import with_values_settled
from cascade_sim.errors import InputError, Place, Problem, counted, dotted, listed
from cascade_sim.model.case import Case
from cascade_sim.model.series import Floats, Series
from cascade_sim.model.uncertainty import InflowChain, PriceChain, ReserveChain
from optim.uncertainty.autoregression import Autoregression, autoregression
from optim.uncertainty.markov_chain import MarkovChain, fitted, started
from optim.uncertainty.samples import RecordedSeries, Stages, samples_of

_CLUSTERS, _RESERVE_CLUSTERS, _NOISE_TERMS = 5, 3, 12
_SAMPLES_PER_CLUSTER, _SAMPLES_TO_REGRESS = 3, 10
_MOST_PRICE_NODES = 500


class UncertaintyModel:
    """A price is its node's value x its `shapes` by period. The energy price comes first, then `products`.

    What is certain has the value 1, and itself as its shape. With `cascade`, as in SDDP, fitted inflow is an
    autoregression, and a product with blocks is sold a stage `ahead`, at the price that the node holds.
    """

    def __init__(self, case: Case, *, for_sddp: bool) -> None:
        case = with_values_settled(case)
        self.case, self.stages, self.notes = case, Stages(case), list[str]()
        price, inflow = (getattr(case.uncertainty, key, None) for key in ("price", "inflow"))
        if price is None and case.market.price is None:
            raise InputError("there is nothing to optimise for: give market.price or uncertainty.price")
        self.uncertain_markets: dict[str | None, PriceChain | ReserveChain] = (
            {None: price, **price.reserves} if price else {}
        )
        reserves = case.market.reserves
        self.products = [
            name
            for name, r in reserves.items()
            if name in self.uncertain_markets or r.price is not None or r.obligation is not None
        ]
        self.sold_ahead = [name for name in self.products if for_sddp and reserves[name].block is not None]
        self.price_records: dict[int, RecordedSeries] = {}
        self.inflow_records: list[RecordedSeries] = []
        self.price = self._price(price)
        self.profiles = np.column_stack([self._shape(k, name) for k, name in enumerate(self.markets)])
        self.sources = inflow.sources if inflow else []
        self.inflow = self._inflow(inflow, for_sddp)

    @property
    def markets(self) -> list[str | None]:
        return [None, *self.products]

    def own_price(self, market: str | None) -> Floats | None:
        return self.by_period(
            self.case.market.price if market is None else self.case.market.reserves[market].price
        )

    def by_period(self, series: Series | None) -> Floats | None:
        time = self.case.horizon
        return None if series is None else series.timeline(time).means(time.edges)

    def as_sold(self, market: int, values: Floats) -> Floats:
        """Move prices by stage, along the last axis, to the stage in which they are sold."""
        if self.markets[market] not in self.sold_ahead:
            return values
        later = np.concatenate([values[..., 1:], values[..., -1:]], axis=-1)
        return np.where(np.isnan(later), values, later)

    def _stated(self, given: PriceChain | InflowChain, values: list[Floats], place: Place) -> MarkovChain:
        count = len(self.stages)
        if len(values) < count:
            cause = f"there are nodes for {counted(len(values), 'stage')}, and the case has {count}"
            raise InputError(Problem(cause, (*place, "nodes")))
        if len(values) > count:
            self.notes.append(
                f"the {place[1]} has nodes for {len(values)} stages, and the case uses the first {count}"
            )
        transitions = given.transitions and [np.array(matrix) for matrix in given.transitions[:count]]
        return MarkovChain.stated(values[:count], transitions or None)

    def _price(self, given: PriceChain | None) -> MarkovChain:
        columns = [self.markets.index(name) for name in self.uncertain_markets]
        if given is None:
            chain = MarkovChain.stated([np.zeros((1, 0))] * len(self.stages))
        elif given.nodes:
            stages = zip(*(part.nodes for part in self.uncertain_markets.values()), strict=True)
            chain = self._stated(given, [np.transpose(stage) for stage in stages], ("uncertainty", "price"))
        else:
            counts = []
            for column, (name, part) in zip(columns, self.uncertain_markets.items(), strict=True):
                place = ("uncertainty", "price", *(("reserves", name) if name else ()), _kind(part))
                self.price_records[column] = RecordedSeries(
                    getattr(part, _kind(part)), bool(part.history), place, self.stages
                )
                counts.append(part.clusters or (_RESERVE_CLUSTERS if name else _CLUSTERS))
            if np.prod(counts, dtype=float) > _MOST_PRICE_NODES:
                cause = (
                    f"the clusters combine into {np.prod(counts, dtype=float):,.0f} "
                    f"nodes, and the limit is {_MOST_PRICE_NODES}"
                )
                raise InputError(Problem(cause, ("uncertainty", "price")))
            samples = samples_of(
                list(self.price_records.values()), _SAMPLES_PER_CLUSTER * max(counts), False, self.notes
            )
            groups = [
                (self.as_sold(column, samples[..., k])[..., None], counts[k])
                for k, column in enumerate(columns)
            ]
            chain = fitted(groups)
            if given.before is not None and self._tells_of_before(samples[..., :1], "price"):
                chain = started(chain, groups, np.array([given.before]))
        values = [np.ones((len(nodes), len(self.markets))) for nodes in chain.values]
        for whole, nodes in zip(values, chain.values, strict=True):
            whole[:, columns] = nodes
        return replace(chain, values=values)

    def _shape(self, column: int, name: str | None) -> Floats:
        stages = self.stages
        if name not in self.uncertain_markets:
            own = self.own_price(name)
            return 0 * stages.hours if own is None else own
        if (profile := self.uncertain_markets[name].profile) is None:
            return self.price_records[column].profile() if self.price_records else np.ones(len(stages.hours))
        place = ("uncertainty", "price", *(("reserves", name) if name else ()), "profile")
        if len(profile) != stages.usual_periods and not (
            stages.is_part_of_one and len(profile) > stages.usual_periods
        ):
            cause = (
                f"it has {counted(len(profile), 'factor')}, and a stage has "
                f"{counted(stages.usual_periods, 'period')}"
            )
            raise InputError(Problem(cause, place))
        shape = np.array(profile)[stages.position.clip(None, len(profile) - 1)]
        if (
            self.price_records
            and not stages.is_part_of_one
            and abs((mean := stages.means(shape)[0]) - 1) > 0.02
        ):
            self.notes.append(
                f"{dotted(place)} has the mean {mean:.3g} and not 1, so the prices are that many times those "
                "of the data"
            )
        return shape

    def _tells_of_before(self, samples: Floats, what: str) -> bool:
        if is_blank := np.isnan(samples[:, 0]).any(axis=1).all():
            self.notes.append(
                f"uncertainty.{what}.before has no effect, since the data have no stage before the start"
            )
        return not is_blank

    def _inflow(self, given: InflowChain | None, for_sddp: bool) -> MarkovChain | Autoregression:
        if given is None:
            return MarkovChain.stated([np.zeros((1, 0))] * len(self.stages))
        if given.nodes:
            values = [np.array([self._in_order(node) for node in stage]) for stage in given.nodes]
            return self._stated(given, values, ("uncertainty", "inflow"))
        self.inflow_records = [
            RecordedSeries(
                record, bool(given.history), ("uncertainty", "inflow", _kind(given), name), self.stages
            )
            for name, record in (given.history or given.scenarios).items()
        ]
        regresses, count = for_sddp and (given.noise or not given.clusters), given.clusters or _CLUSTERS
        wanted = _SAMPLES_TO_REGRESS if regresses else _SAMPLES_PER_CLUSTER * count
        samples = samples_of(self.inflow_records, wanted, True, self.notes)
        is_known = given.before and self._tells_of_before(samples, "inflow")
        before = self._in_order(given.before) if is_known else None
        if regresses:
            if negative := [name for k, name in enumerate(self.sources) if (samples[..., k] < 0).any()]:
                self.notes.append(
                    f"the autoregression has no negative inflow, so that of {listed(negative)} counts as 0"
                )
            model = autoregression(samples, terms := given.noise or _NOISE_TERMS, before)
            if 1 < terms <= len(model.mixing):
                self.notes.append(
                    f"{terms} noise terms cannot keep the correlations of {len(model.mixing)} inflow series; "
                    "give uncertainty.inflow.noise a higher number"
                )
            return model
        chain = fitted([(samples, count)])
        return chain if before is None else started(chain, [(samples, count)], before)

    def _in_order(self, named: Mapping[str, float]) -> Floats:
        return np.array([named[name] for name in self.sources])


def _kind(part: Any) -> str:
    return "history" if part.history else "scenarios"
