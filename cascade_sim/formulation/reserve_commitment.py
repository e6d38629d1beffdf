"""Reserve capacity that was sold a stage ahead, as a state in slices.

What a sale costs to deliver rises by steps, block by block. A cut with one slope for each block would have to
be made for each combination of those steps. With a slope for each slice, one solve gives them all.
"""

from dataclasses import dataclass

import numpy as np

from cascade_sim.formulation.expression import Expression, Indices
from cascade_sim.formulation.program import LinearProgram
from cascade_sim.model.series import Floats

SLICES = 6


@dataclass(frozen=True)
class ReserveCommitment:
    """One product's sale. In each period a row of the program requires

    sum of the block's slices <= supply = constant + sum of weights x columns        MW
    """

    states: Indices  # The places in the state vector, by block and slice.
    widths: Floats  # MW in a slice, by block.
    blocks: Indices  # The block of each period.
    rows: Indices  # The row of each period.
    columns: Indices  # The columns that supply capacity, by period and term.
    weights: Floats  # MW for each unit of those columns.
    spans: Floats  # MW that each column can add between its bounds.
    least_supply: Floats  # MW with every column at its least, by period.

    @classmethod
    def of(
        cls,
        program: LinearProgram,
        states: Indices,
        widths: Floats,
        blocks: Indices,
        rows: Indices,
        supply: Expression,
    ) -> "ReserveCommitment":
        weights, columns = (np.column_stack(part) for part in zip(*supply.terms, strict=True))
        least, most = np.sort(program.bounds[:2, columns].clip(None, 1e9) * weights, axis=0)
        return cls(
            states,
            widths,
            blocks,
            rows,
            columns,
            weights=np.where(weights == 0, 1, weights),
            spans=most - least,
            least_supply=supply.constant + least.sum(axis=1),
        )

    def fill_slices_in_order(self, states: Floats) -> None:
        """Share each block's sale among its slices, from the first."""
        sold = states[..., self.states].sum(axis=-1, keepdims=True)
        widths = self.widths[:, None]
        states[..., self.states] = (sold - widths * np.arange(SLICES)).clip(0, widths)

    def tighten_slopes(self, slopes: Floats, states: Floats, reduced_costs: Floats, duals: Floats) -> None:
        """Give each slice the marginal cost at its end nearest to the sale, which keeps the cut valid.

        Each argument has a row for each solve, and `slopes` is changed in place.
        """
        slice_edges = self.widths[:, None] * np.arange(SLICES + 1)
        bottoms, tops = slice_edges[:, :-1], slice_edges[:, 1:]
        sold = states[:, self.states].sum(axis=-1, keepdims=True)
        is_above_sale = bottoms >= sold - 1e-9
        is_below_sale = tops <= sold + 1e-9
        nearest_ends = np.where(is_above_sale, bottoms + 1e-7, tops - 1e-7)

        costs_by_period = self._marginal_costs(nearest_ends[:, self.blocks], reduced_costs, duals)
        is_in_block = self.blocks == np.arange(len(self.widths))[:, None]
        costs = is_in_block @ costs_by_period

        at_sale = slopes[:, self.states]
        tightened = np.where(is_below_sale, np.maximum(-costs, at_sale), at_sale)
        slopes[:, self.states] = np.where(is_above_sale, np.minimum(-costs, at_sale), tightened)

    def _marginal_costs(self, amounts: Floats, reduced_costs: Floats, duals: Floats) -> Floats:
        """Return what the last of so many MW costs to supply, by solve, period and slice.

        With every other row priced at its dual, a period is a merit order of the columns that give room.
        """
        unit_costs = duals[:, self.rows, None] - reduced_costs[:, self.columns] / self.weights
        merit_order = unit_costs.argsort(axis=-1)
        unit_costs = np.take_along_axis(unit_costs, merit_order, axis=-1).clip(0)
        periods = np.arange(len(self.rows))[:, None]
        supplied = self.least_supply[:, None] + self.spans[periods, merit_order].cumsum(axis=-1)
        used_up = (supplied[:, :, None] < amounts[..., None]).sum(axis=-1)
        marginal = used_up.clip(None, unit_costs.shape[-1] - 1)
        return np.take_along_axis(unit_costs, marginal, axis=-1) * (amounts > self.least_supply[:, None])
