"""All that the optimisers in `optim` see of `cascade_sim`. It is internal, and no promise covers it.

Its modules only gather names, so that whatever lies behind them may move without `optim` knowing.
"""
