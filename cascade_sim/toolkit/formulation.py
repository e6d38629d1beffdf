"""The watercourse as a linear or mixed-integer program, and its solvers."""

from cascade_sim.formulation.back_off import BackOff, Fault
from cascade_sim.formulation.commitment import LEAST_FLOW, MachineVariables, ramping_load
from cascade_sim.formulation.costs import add_all_costs
from cascade_sim.formulation.expression import Expression, Indices, constant, total
from cascade_sim.formulation.gates import add_gate_laws, add_gates
from cascade_sim.formulation.highs import is_fractional
from cascade_sim.formulation.limits import Limits, Slack, bounds_after
from cascade_sim.formulation.linearisation import MM3_PER_HOUR, LinearisationPoint, needs_heads
from cascade_sim.formulation.objective import (
    add_head_effects,
    add_terminal_value,
    add_transition_costs,
    head_changes,
    highest_water_value_of,
)
from cascade_sim.formulation.overflows import add_overflows
from cascade_sim.formulation.peaks import add_limits_at_peaks
from cascade_sim.formulation.plants import add_plant
from cascade_sim.formulation.ponds import add_extremes
from cascade_sim.formulation.position import (
    PositionVariables,
    add_energy_sales,
    add_position_earnings,
    add_power_balance,
)
from cascade_sim.formulation.program import LinearProgram
from cascade_sim.formulation.ranks import (
    conflict_in_words,
    in_conflict_with,
    is_unavoidable,
    solve_by_rank,
    what_is_kept,
)
from cascade_sim.formulation.relaxation import OutOfTimeError
from cascade_sim.formulation.reserves import (
    ReserveVariables,
    add_obligations,
    add_reserve_sales,
    add_reserves,
    keep_reserves,
)
from cascade_sim.formulation.solver import (
    MANY_INTEGERS,
    Assignment,
    Solution,
    StoppingRule,
    require_tractable,
    solve,
)
from cascade_sim.formulation.stage import Key, Offers, Stage, StageContext, StageParameters
from cascade_sim.formulation.stage_problem import StageProblem
from cascade_sim.formulation.stage_solver import StageSolver, cut_values
from cascade_sim.formulation.water import (
    WIDEST_GATE,
    add_water_balance,
    balance_residuals,
    goes_by_opening,
)
