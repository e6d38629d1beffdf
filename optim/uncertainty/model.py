"""A case's uncertainty, ready to compute with."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from cascade_sim.toolkit.model import Case, Floats, InflowChain, PriceChain, ReserveChain, Series
from cascade_sim.toolkit.simulation import with_values_settled
from cascade_sim.toolkit.support import InputError, Place, Problem, counted, dotted, listed
from optim.uncertainty.autoregression import Autoregression, fit_autoregression
from optim.uncertainty.clustering import SampleGroup, conditioned_on_start, fit_chain
from optim.uncertainty.markov_chain import MarkovChain
from optim.uncertainty.samples import RecordedSeries, samples_of
from optim.uncertainty.stages import Stages

_CLUSTERS, _RESERVE_CLUSTERS, _NOISE_REALISATIONS = 5, 3, 12
_SAMPLES_PER_CLUSTER, _SAMPLES_TO_REGRESS = 3, 10
_MOST_PRICE_NODES = 500

Market = str | None  # A reserve product, or None for energy.


class UncertaintyModel:
    """A case in stages, with a Markov chain of prices and a model of the inflow to its `sources`.

    A period's price is its node's value x its factor in `profiles`, by period and market. A certain price has
    the value 1, and itself as its profile. With `for_sddp`, fitted inflow is an autoregression, and a reserve
    product with blocks is sold a stage ahead, at the price that the node holds. `notes` gathers warnings.
    """

    def __init__(self, case: Case, *, for_sddp: bool) -> None:
        self.case = case = with_values_settled(case)
        self.stages = Stages(case)
        self.notes: list[str] = []
        price = case.uncertainty.price if case.uncertainty else None
        inflow = case.uncertainty.inflow if case.uncertainty else None
        if price is None and case.market.price is None:
            raise InputError("there is nothing to optimise for: give market.price or uncertainty.price")

        self.uncertain_markets: dict[Market, PriceChain | ReserveChain] = {}
        if price:
            self.uncertain_markets[None] = price
            self.uncertain_markets.update(price.reserves.items())
        reserves = case.market.reserves
        self.products = [
            name
            for name, reserve in reserves.items()
            if name in self.uncertain_markets or reserve.price is not None or reserve.obligation is not None
        ]
        self.sold_ahead = [name for name in self.products if for_sddp and reserves[name].block is not None]
        self.price_records: dict[int, RecordedSeries] = {}  # By the market's place in `markets`.
        self.price = self._price_chain(price)
        self.profiles = np.column_stack([self._profile(market) for market in self.markets])

        self.sources = inflow.sources if inflow else []
        self.inflow_records: list[RecordedSeries] = []
        self.inflow = self._inflow_model(inflow, for_sddp)

    @property
    def markets(self) -> list[Market]:
        return [None, *self.products]

    @property
    def mixing(self) -> Floats:
        """The uncertain inflow is its drivers @ this. In a Markov chain each source is its own driver."""
        return self.inflow.mixing if isinstance(self.inflow, Autoregression) else np.eye(len(self.sources))

    def case_price(self, market: Market) -> Floats | None:
        """Return the price by period that the case gives beside its uncertainty, if any."""
        prices = self.case.market if market is None else self.case.market.reserves[market]
        return self.by_period(prices.price)

    def by_period(self, series: Series | None) -> Floats | None:
        time = self.case.horizon
        return None if series is None else series.timeline(time).means(time.edges)

    def at_stage_of_sale(self, column: int, prices: Floats) -> Floats:
        """Move one market's prices by stage, along the last axis, to the stage in which they are sold."""
        if self.markets[column] not in self.sold_ahead:
            return prices
        next_stage = np.concatenate([prices[..., 1:], prices[..., -1:]], axis=-1)
        return np.where(np.isnan(next_stage), prices, next_stage)

    def _price_chain(self, given: PriceChain | None) -> MarkovChain:
        if given is None:
            chain = self._empty_chain()
        elif given.nodes:
            by_stage = zip(*(market.nodes for market in self.uncertain_markets.values()), strict=True)
            chain = self._stated_chain(given, [np.transpose(stage) for stage in by_stage], "price")
        else:
            chain = self._fitted_price_chain(given)
        columns = [self.markets.index(market) for market in self.uncertain_markets]
        values = [np.ones((len(nodes), len(self.markets))) for nodes in chain.values]
        for all_markets, uncertain in zip(values, chain.values, strict=True):
            all_markets[:, columns] = uncertain
        return replace(chain, values=values)

    def _fitted_price_chain(self, given: PriceChain) -> MarkovChain:
        cluster_counts = []
        for market, part in self.uncertain_markets.items():
            record = part.history or part.scenarios
            assert record is not None
            place = (*_price_place(market), _record_key(part))
            series = RecordedSeries(record, bool(part.history), place, self.stages)
            self.price_records[self.markets.index(market)] = series
            cluster_counts.append(part.clusters or (_RESERVE_CLUSTERS if market else _CLUSTERS))
        if (node_count := np.prod(cluster_counts, dtype=float)) > _MOST_PRICE_NODES:
            cause = f"the clusters combine into {node_count:,.0f} nodes, and the limit is {_MOST_PRICE_NODES}"
            raise InputError(Problem(cause, ("uncertainty", "price")))

        wanted = _SAMPLES_PER_CLUSTER * max(cluster_counts)
        samples = samples_of(list(self.price_records.values()), wanted, self.notes, jointly=False)
        groups = [
            SampleGroup(self.at_stage_of_sale(column, samples[..., k])[..., None], cluster_counts[k])
            for k, column in enumerate(self.price_records)
        ]
        chain = fit_chain(groups)
        if given.before is not None and self._has_stage_before(samples[..., :1], "price"):
            return conditioned_on_start(chain, groups, np.array([given.before]))
        return chain

    def _profile(self, market: Market) -> Floats:
        stages = self.stages
        if market not in self.uncertain_markets:
            price = self.case_price(market)
            return 0 * stages.hours if price is None else price
        if (factors := self.uncertain_markets[market].profile) is not None:
            return self._stated_profile(factors, (*_price_place(market), "profile"))
        if self.price_records:
            return self.price_records[self.markets.index(market)].profile()
        return np.ones(len(stages.hours))

    def _stated_profile(self, factors: tuple[float, ...], place: Place) -> Floats:
        stages = self.stages
        is_cut_short = stages.is_less_than_one_stage and len(factors) > stages.usual_period_count
        if len(factors) != stages.usual_period_count and not is_cut_short:
            cause = (
                f"it has {counted(len(factors), 'factor')}, and a stage has "
                f"{counted(stages.usual_period_count, 'period')}"
            )
            raise InputError(Problem(cause, place))
        profile = np.array(factors)[stages.position_in_stage.clip(None, len(factors) - 1)]
        mean = stages.means(profile)[0]
        if self.price_records and not stages.is_less_than_one_stage and abs(mean - 1) > 0.02:
            self.notes.append(
                f"{dotted(place)} has the mean {mean:.3g} and not 1, so the prices are that many times those "
                "of the data"
            )
        return profile

    def _inflow_model(self, given: InflowChain | None, for_sddp: bool) -> MarkovChain | Autoregression:
        if given is None:
            return self._empty_chain()
        if given.nodes:
            values = [np.array([self._by_source(node) for node in stage]) for stage in given.nodes]
            return self._stated_chain(given, values, "inflow")

        place = ("uncertainty", "inflow", _record_key(given))
        self.inflow_records = [
            RecordedSeries(record, bool(given.history), (*place, name), self.stages)
            for name, record in (given.history or given.scenarios).items()
        ]
        is_autoregression = for_sddp and (given.noise or not given.clusters)
        cluster_count = given.clusters or _CLUSTERS
        wanted = _SAMPLES_TO_REGRESS if is_autoregression else _SAMPLES_PER_CLUSTER * cluster_count
        samples = samples_of(self.inflow_records, wanted, self.notes, jointly=True)
        before = None
        if given.before and self._has_stage_before(samples, "inflow"):
            before = self._by_source(given.before)
        if is_autoregression:
            return self._autoregression(samples, given.noise or _NOISE_REALISATIONS, before)
        groups = [SampleGroup(samples, cluster_count)]
        chain = fit_chain(groups)
        return chain if before is None else conditioned_on_start(chain, groups, before)

    def _autoregression(self, samples: Floats, realisations: int, before: Floats | None) -> Autoregression:
        if negative := [name for k, name in enumerate(self.sources) if (samples[..., k] < 0).any()]:
            self.notes.append(
                f"the autoregression has no negative inflow, so that of {listed(negative)} counts as 0"
            )
        model = fit_autoregression(samples, realisations, before)
        if 1 < realisations <= len(model.mixing):
            self.notes.append(
                f"{realisations} noise terms cannot keep the correlations of {len(model.mixing)} inflow "
                "series; give uncertainty.inflow.noise a higher number"
            )
        return model

    def _empty_chain(self) -> MarkovChain:
        """One node in each stage, with no series."""
        return MarkovChain.stated([np.zeros((1, 0))] * len(self.stages))

    def _stated_chain(self, given: PriceChain | InflowChain, values: list[Floats], key: str) -> MarkovChain:
        count = len(self.stages)
        if len(values) < count:
            cause = f"there are nodes for {counted(len(values), 'stage')}, and the case has {count}"
            raise InputError(Problem(cause, ("uncertainty", key, "nodes")))
        if len(values) > count:
            self.notes.append(
                f"the {key} has nodes for {len(values)} stages, and the case uses the first {count}"
            )
        transitions = [np.array(matrix) for matrix in (given.transitions or ())[:count]]
        return MarkovChain.stated(values[:count], transitions or None)

    def _has_stage_before(self, samples: Floats, key: str) -> bool:
        """Tell whether the samples reach before the start, and warn if they do not."""
        is_blank = np.isnan(samples[:, 0]).any(axis=1).all()
        if is_blank:
            self.notes.append(
                f"uncertainty.{key}.before has no effect, since the data have no stage before the start"
            )
        return not is_blank

    def _by_source(self, named: Mapping[str, float]) -> Floats:
        return np.array([named[name] for name in self.sources])


def _price_place(market: Market) -> Place:
    return ("uncertainty", "price", "reserves", market) if market else ("uncertainty", "price")


def _record_key(part: PriceChain | ReserveChain | InflowChain) -> str:
    return "history" if part.history else "scenarios"
