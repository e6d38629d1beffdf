"""Users of the engine: checking and valuing plans, recovering inflow."""
