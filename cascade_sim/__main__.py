"""`python -m cascade_sim` is the command line."""

from cascade_sim.cli import command

command()
