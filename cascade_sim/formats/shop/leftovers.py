"""What the translation did not use. Only results and the optimiser's own settings pass without a note."""

import re
from collections.abc import Mapping

from cascade_sim.errors import suggestion
from cascade_sim.formats.shop.builder import CaseBuilder
from cascade_sim.formats.shop.connections import READ_KINDS
from cascade_sim.formats.shop.flow_curves import GRAVITY
from cascade_sim.formats.shop.markets import RESERVES
from cascade_sim.formats.shop.objects import ShopObject
from cascade_sim.formats.shop.remarks import NOT_CHECKED, NOT_KNOWN, NOT_SIMULATED, NOT_VALUED
from cascade_sim.formats.shop.source import SETTINGS
from cascade_sim.formats.shop.water_values import MODULE

_RESERVE = f"({'|'.join(RESERVES)})"


def _any_of(patterns: str) -> re.Pattern[str]:
    return re.compile("|".join(patterns.split()))


_RESULTS = _any_of(rf"""
    (sim|solver|best_profit|calc|num|physical)_.*
    .*_(result|objective|pq_curves|unbalance|delivery|physical) storage head (eff|gross)_head head_loss
    production consumption discharge upflow committed_out (min|max)_prod(_individual)? ref_prod
    market_income buy sale (change_in_)?end_value vow_in_transit energy_conversion_factor added_to_network
    network_no times_of_wrong_pq_uploading tunnel_(flow|loss)_[12] pressure_height (local_)?incr_cost
    end_pressure (upstream_|downstream_|initial_downstream_)?flow distributed_past_upstream_flow
    gate_(opening|height) non_physical_overflow_flag binding_cut_.* actual_discharge_m3s
    accumulated_deviation_mm3 (upper|lower)_slack_mm3 sum_production {_RESERVE}_(slack|violation)
""")
_FOR_THE_OPTIMISER = _any_of(r"""
    .*penalty.* (?!main).*_flag .*mip_.* .*slack.* n_.*seg.* build_original_.* block_merge_tolerance
    .*distribution.* (gen_)?priority gen_turn_off_limit ref_production plant_unbalance_recommit
    continuous_gate initial_(gate_)?opening (buy|sale)_delta
    common_(scenario|history) latitude longitude prod_area prod_factor type altitude length diameter
    (up|down)stream_elevation main_river p_nom initial_state lose_spill
""")
_RESERVE_RULES = _any_of(rf"""
    p_(fcr|rr)_.* {_RESERVE}_(min|max|cost) .*droop.* (spinning_reserve|reserve_ramping)_.*
    (gen|pump)_.*_group
""")
_PHYSICS = _any_of(r"""
    elevation_adjustment lin_rel_[ab] weir_width width_head_curve inflow(_percentage)? height_1
    loss_factor_[12] (main|creek)_tunnel_loss schedule(_m3s|_percent)? setting functions_.* delta_head_.*
    time_delay.* .*_schedule shape_discharge gate_opening_curve up_head_flow_curve width_depth_curve
    past_upstream_flow
""")
_RULES = _any_of(r"""
    (min|max)_.* .*_(min|max) intake_line block_generation_.* .*ramping.* load
    weighted_discharge_m3s initial_deviation_mm3 energy_target flow_schedule
""")
_MONEY = _any_of(r".*_fee .*cost.* delayed_water_energy_value price_steps")
# For these a 0 is a rule like any other. For the rest it is the same as giving nothing.
_ZERO_MATTERS = _any_of(r"max_(?!uptime|downtime).* .*ramping.* .*schedule.* setting")

_SILENT_KINDS = (
    SETTINGS,
    MODULE,
    "objective",
    "lp_model",
    "system",
    "unit_combination",
    "bid_group",
    "scenario",
)
_UNREAD_KINDS = {
    "plant_outlet": NOT_SIMULATED,
    **dict.fromkeys(
        ("interlock_constraint", "multi_object_data", "busbar", "ac_line", "dc_line"), NOT_CHECKED
    ),
    **dict.fromkeys(("contract", "thermal", "inflow_series", "battery", "solar", "wind"), NOT_VALUED),
}
_OFTEN_TYPED = (
    *("inflow", "start_head", "start_vol", "max_vol", "vol_head", "flow_descr", "outlet_line"),
    *("main_loss", "penstock_loss", "time_delay", "p_min", "p_max", "gen_eff_curve", "turb_eff_curves"),
    *("production_schedule", "discharge_schedule", "consumption_schedule", "schedule_m3s"),
    *("upflow_schedule", "flow_schedule", "maintenance_flag", "sale_price", "energy_value_input"),
    *("water_value_input", "loss_factor", "min_vol_constr", "max_vol_constr", "min_head_constr"),
    *("max_head_constr", "min_q_constr", "max_q_constr", "min_flow", "max_flow"),
)


def note_leftovers(case: CaseBuilder) -> None:
    gravity = case.model.settings.number("gravity")
    if gravity and abs(gravity - GRAVITY) > 1e-6:
        case.remarks.note(NOT_SIMULATED, f"gravity {gravity:g}, for which {GRAVITY:g} stands")
    has_reserves = "reserves" in case.content.get("market", {})
    for kind, objects in list(case.model.objects.items()):
        for item in objects.values():
            if kind in _UNREAD_KINDS or (kind == "commit_group" and kind not in item.used):
                item.note(_UNREAD_KINDS.get(kind, NOT_CHECKED), f"objects of type {kind}")
            elif kind in (*READ_KINDS, "market"):
                _note_attributes(item, has_reserves)
            elif kind not in _SILENT_KINDS and not kind.endswith("_reserve_capability"):
                hint = suggestion(kind, [*READ_KINDS, "market"])
                item.note(NOT_KNOWN, f"objects of type {kind}{_perhaps(hint)}")


def _note_attributes(item: ShopObject, has_reserves: bool) -> None:
    if (item.number("ownership") or 100) != 100:
        item.note(NOT_VALUED, "ownership, so the whole plant counts")
    for attribute, value in list(item.unused()):
        if _RESULTS.fullmatch(attribute) or _FOR_THE_OPTIMISER.fullmatch(attribute):
            continue
        if _RESERVE_RULES.fullmatch(attribute):
            if has_reserves or attribute.endswith("_group"):
                item.note(NOT_CHECKED, "droop, and each machine's own terms for reserves")
            continue
        headings = ((_MONEY, NOT_VALUED), (_PHYSICS, NOT_SIMULATED), (_RULES, NOT_CHECKED))
        heading = next((heading for pattern, heading in headings if pattern.fullmatch(attribute)), None)
        if heading is None:
            item.note(NOT_KNOWN, f"{item.kind} {attribute}{_perhaps(suggestion(attribute, _OFTEN_TYPED))}")
        elif not _is_idle(item, attribute, value):
            item.note(heading, f"{item.kind} {attribute}")


def _is_idle(item: ShopObject, attribute: str, value: object) -> bool:
    """Tell whether an input is switched off, or has the value that changes nothing."""
    flag = item.attributes.get(f"{attribute}_flag")
    if flag and _holds_only(flag[0], r"0(\.0*)?"):
        return True
    zero = "" if _ZERO_MATTERS.fullmatch(attribute) else r"|-?0(\.0*)?"
    return _holds_only(value, rf"\.?nan{zero}")


def _holds_only(value: object, pattern: str) -> bool:
    if isinstance(value, Mapping):
        value = value.get("y", value.get("values", list(value.values())))
    if isinstance(value, list):
        return all(_holds_only(item, pattern) for item in value)
    return value is None or bool(re.fullmatch(pattern, str(value), re.IGNORECASE))


def _perhaps(hint: str) -> str:
    return hint.replace(" Did you mean", ", perhaps meant as").rstrip("?")
