"""What is to run, and when."""

from typing import Literal

# Which counts where a machine has both a power and a flow.
Follow = Literal["power", "discharge"]

# The two keys by which each kind of machine is told what to do: by MW, or by m3/s.
GENERATING, PUMPING = ("power", "discharge"), ("pump_power", "pump_flow")
