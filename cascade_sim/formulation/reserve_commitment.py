"""Capacity that was sold ahead, as a state in slices.

What a sale costs to deliver rises by steps, block by block. A cut with one slope for each block would have to
be made for each combination of those steps. With a slope for each slice, one solve gives them all.
"""

from dataclasses import dataclass

import numpy as np

from cascade_sim.formulation.program import Expression, Floats, Indices, LinearProgram

SLICES = 6


@dataclass(frozen=True)
class ReserveCommitment:
    """One product's sale. `states` are by block and slice, and `widths` are each block's MW in a slice.

    Each period has a block and a row, in which `columns` can add `spans` MW to a `least` supply.
    """

    states: Indices
    widths: Floats
    blocks: Indices
    rows: Indices
    columns: Indices
    weights: Floats
    spans: Floats
    least: Floats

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
        ends = np.sort(program.bounds[:2, columns].clip(None, 1e9) * weights, axis=0)
        return cls(
            states,
            widths,
            blocks,
            rows,
            columns,
            np.where(weights == 0, 1, weights),
            ends[1] - ends[0],
            supply.constant + ends[0].sum(axis=1),
        )

    def put_in_order(self, states: Floats) -> None:
        """Fill each block's slices from the first."""
        sold, widths = states[..., self.states].sum(axis=-1, keepdims=True), self.widths[:, None]
        states[..., self.states] = (sold - widths * np.arange(SLICES)).clip(0, widths)

    def sharpen(self, slopes: Floats, states: Floats, reduced_costs: Floats, duals: Floats) -> None:
        """Give each slice the slope at its end nearest to the sale, which keeps the plane above the value.

        With every other row priced at its dual, a period is a merit order of the columns that give room.
        Each argument has a row for each solve.
        """
        offers = duals[:, self.rows, None] - reduced_costs[:, self.columns] / self.weights
        order, periods = offers.argsort(axis=-1), np.arange(len(self.rows))[:, None]
        offers = np.take_along_axis(offers, order, axis=-1).clip(0)
        supplied = self.least[:, None] + self.spans[periods, order].cumsum(axis=-1)
        marks = self.widths[:, None] * np.arange(SLICES + 1)
        sold = states[:, self.states].sum(axis=-1, keepdims=True)
        is_above, is_below = marks[:, :-1] >= sold - 1e-9, marks[:, 1:] <= sold + 1e-9
        amounts = np.where(is_above, marks[:, :-1] + 1e-7, marks[:, 1:] - 1e-7)[:, self.blocks]
        last = (supplied[:, :, None] < amounts[..., None]).sum(axis=-1).clip(None, offers.shape[-1] - 1)
        costs = np.take_along_axis(offers, last, axis=-1) * (amounts > self.least[:, None])
        costs = (self.blocks == np.arange(len(self.widths))[:, None]) @ costs
        here = slopes[:, self.states]
        slopes[:, self.states] = np.where(
            is_above, np.minimum(-costs, here), np.where(is_below, np.maximum(-costs, here), here)
        )
