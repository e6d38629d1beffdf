"""The examples, installed as cascade_sim.data. All their figures are made up."""
