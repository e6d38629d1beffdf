"""Uncertain prices and inflow, stage by stage: Markov chains, an autoregression, and paths through them."""
