"""The case and its parts, the constraints, time and series."""

from cascade_sim.model.base import LARGEST_NUMBER, Part, as_mapping, shown
from cascade_sim.model.blocks import ends_of_blocks
from cascade_sim.model.case import Case
from cascade_sim.model.constraints import (
    Constraint,
    constraints_of,
    judged_series,
    limited_in_power,
    members_of,
    rank_of,
    volume_bound,
)
from cascade_sim.model.features import Feature, unsupported_features
from cascade_sim.model.initial import Initial
from cascade_sim.model.limits import END_KEYS, RULES, LevelRampRule, Limits, RampRule
from cascade_sim.model.machines import Machine, Nozzles, Pump, Unit
from cascade_sim.model.market import END_VALUE_KEYS, CostSteps, Cuts, Market, Reserve
from cascade_sim.model.past import may_spill
from cascade_sim.model.record import Record
from cascade_sim.model.reserves import activated_products, can_regulate
from cascade_sim.model.rules import Rank, Sense, Window
from cascade_sim.model.schedule import Schedule
from cascade_sim.model.schedule_table import Columns, ScheduleTable
from cascade_sim.model.series import Floats, Mask, Sampled, Series, along_rows
from cascade_sim.model.time import (
    DAY,
    HOUR,
    MEAN_YEAR,
    Duration,
    Instants,
    as_datetimes,
    as_duration,
    as_instants,
    in_zone,
)
from cascade_sim.model.uncertainty import InflowChain, PriceChain, ReserveChain
from cascade_sim.model.variables import RESULT_FORMAT, STRATEGY_FORMAT, VARIABLES
from cascade_sim.model.versions import format_fault
from cascade_sim.model.watercourse import (
    CreekIntake,
    Gate,
    Junction,
    Outflow,
    Penstock,
    Plant,
    Reservoir,
    Tunnel,
    Watercourse,
)
from cascade_sim.model.waterways import waterways_of
from cascade_sim.model.window import window, with_periods
