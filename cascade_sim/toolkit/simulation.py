"""Running the simulator, reading a run by name, and judging it."""

from cascade_sim.checking.drift import VOLUME_SHARE, claims_of
from cascade_sim.checking.findings import TOLERANCES, Finding, figure, money, spelt_span
from cascade_sim.checking.position import (
    IMBALANCE_TOLERANCE,
    imbalance_prices,
    power_balance,
    trade_prices,
    when_sold,
)
from cascade_sim.checking.reserves import sold_reserves, uneven_blocks
from cascade_sim.checking.rules import findings_in
from cascade_sim.checking.value import plan_value
from cascade_sim.checking.water_values import terminal_value, water_is_priced, with_values_settled
from cascade_sim.engine.compiler import announcing_compilation, entry_point, inlined
from cascade_sim.engine.production import ProductionCurve, ProductionFunction, concave_corners
from cascade_sim.engine.run import Run
from cascade_sim.engine.running import run_case, without_activation
from cascade_sim.engine.setup import LARGEST_OUTPUT
from cascade_sim.planning.returned_schedule import schedule_with_volumes
from cascade_sim.planning.running_plan import Fixed, RunningPlan
from cascade_sim.planning.simulation import case_to_run
from cascade_sim.planning.state import state_after
