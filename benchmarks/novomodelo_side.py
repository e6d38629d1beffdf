"""Trains novomodelo's SDDP on a price-taking cascade. Prints its bound on profit after each iteration.

novomodelo minimises cost, so the cascade serves a load equal to its capacity and buys what it lacks at the
market price: profit is the worth of that load less the cost. The JSON spec holds `hours` [period],
`price` [stage][period], equally likely `inflow` [stage][outcome][lake], and `lakes`.
"""

import argparse
import json
import math
import tempfile
from datetime import date, timedelta
from pathlib import Path

import novomodelo
import pyarrow as pa
import pyarrow.parquet as pq

START = date(2026, 1, 5)
BUS = CONTRACT = 0
NEARLY_FREE = 1e-9  # A spill cost of zero is refused.
UNUSED_HYDRO_COSTS = (
    "diversion_cost",
    "storage_violation_below_cost",
    "filling_target_violation_cost",
    "turbined_violation_below_cost",
    "outflow_violation_below_cost",
    "outflow_violation_above_cost",
    "generation_violation_below_cost",
    "evaporation_violation_cost",
    "water_withdrawal_violation_cost",
)


def capacity(lakes: list[dict]) -> float:
    return float(sum(lake["max_flow"] * lake["mw_per_flow"] for lake in lakes))


def entity(number: int, name: str) -> dict:
    return {"id": number, "name": name, "operational_start_date": str(START)}


def hydro(number: int, lakes: list[dict]) -> dict:
    lake = lakes[number]
    names = [other["name"] for other in lakes]
    limits = {
        "min_turbined_m3s": 0,
        "max_turbined_m3s": lake["max_flow"],
        "min_generation_mw": 0,
        "max_generation_mw": capacity([lake]),
    }
    return entity(number, lake["name"]) | {
        "downstream_id": None if lake["to"] is None else names.index(lake["to"]),
        "reservoir": {"min_storage_hm3": 0, "max_storage_hm3": lake["max_volume"]},
        "outflow": {"min_outflow_m3s": 0},
        "generation": {"model": "constant_productivity", **limits},
        "unit_groups": [{"id": 0, "name": "plant", "bus_id": BUS, **limits}],
    }


def production_model(number: int, lake: dict) -> dict:
    model = {
        "start_stage_id": 0,
        "model": "constant_productivity",
        "productivity_mw_per_m3s": lake["mw_per_flow"],
    }
    return {"hydro_id": number, "selection_mode": "stage_ranges", "stage_ranges": [model]}


def stages(spec: dict) -> dict:
    length = timedelta(days=math.ceil(sum(spec["hours"]) / 24))
    blocks = [{"id": i, "name": str(i), "hours": hours} for i, hours in enumerate(spec["hours"])]
    return {
        "policy_graph": {"type": "finite_horizon", "annual_discount_rate": 0},
        "stages": [
            {
                "id": stage,
                "start_date": str(START + stage * length),
                "end_date": str(START + (stage + 1) * length),
                "blocks": blocks,
                "block_mode": "chronological",
                "num_openings": len(outcomes),
            }
            for stage, outcomes in enumerate(spec["inflow"])
        ],
    }


def penalties(spec: dict) -> dict:
    deterrent = 10 * max(map(max, spec["price"]))
    return {
        "bus": {"deficit_segments": [{"cost": deterrent}], "excess_cost": deterrent},
        "line": {"exchange_cost": deterrent},
        "hydro": dict.fromkeys(UNUSED_HYDRO_COSTS, deterrent)
        | {"spillage_cost": NEARLY_FREE, "turbined_cost": 0},
        "non_controllable_source": {"curtailment_cost": deterrent},
    }


def config(options: argparse.Namespace) -> dict:
    stopping_rules = [{"type": "iteration_limit", "limit": options.iterations}]
    if options.seconds:
        stopping_rules.append({"type": "time_limit", "seconds": options.seconds})
    return {
        "modeling": {"inflow_non_negativity": {"method": "none"}},
        "training": {
            "selection": {"method": "sampled", "forward_passes": options.trajectories},
            "stopping_rules": stopping_rules,
            "scenario_source": {"openings": {"source": "file"}},
            "cut_selection": {"selection": {"method": "level1"}},
            "solver": {
                "forward": {"use_warm_start": True},  # Cold by default, which takes twice as long.
                "backward": {"dual_edge_weight": "steepest_edge"},  # Fewer pivots than the default.
            },
        },
        "simulation": {"enabled": False},
    }


def documents(spec: dict) -> dict[str, dict]:
    lakes = spec["lakes"]
    market = entity(CONTRACT, "market") | {
        "bus_id": BUS,
        "type": "import",
        "price_per_mwh": 0,  # The table of contract bounds prices each period.
        "limits": {"min_mw": 0, "max_mw": capacity(lakes)},
    }
    return {
        "stages": stages(spec),
        "penalties": penalties(spec),
        "initial_conditions": {
            "storage": [{"hydro_id": i, "value_hm3": lake["start"]} for i, lake in enumerate(lakes)],
            "filling_storage": [],
        },
        "system/buses": {"buses": [entity(BUS, "grid")]},
        "system/lines": {"lines": []},
        "system/thermals": {"thermals": []},
        "system/energy_contracts": {"contracts": [market]},
        "system/hydros": {"hydros": [hydro(i, lakes) for i in range(len(lakes))]},
        "system/hydro_production_models": {
            "production_models": [production_model(i, lake) for i, lake in enumerate(lakes)]
        },
    }


def table(rows: list[tuple], **types: str) -> pa.Table:
    return pa.table(list(zip(*rows, strict=True)), schema=pa.schema(types))


def tables(spec: dict) -> dict[str, pa.Table]:
    stage_ids, lake_ids = range(len(spec["price"])), range(len(spec["lakes"]))
    loads = [(BUS, stage, capacity(spec["lakes"]), 0) for stage in stage_ids]
    prices = [
        (CONTRACT, stage, period, price)
        for stage in stage_ids
        for period, price in enumerate(spec["price"][stage])
    ]
    # With mean 0 and deviation 1 the noise is the inflow itself, so the outcomes are exact.
    moments = [(lake, stage, 0, 1) for lake in lake_ids for stage in stage_ids]
    noise = [
        (stage, outcome, lake, flows[lake])
        for stage in stage_ids
        for outcome, flows in enumerate(spec["inflow"][stage])
        for lake in lake_ids
    ]
    return {
        "scenarios/load_seasonal_stats": table(
            loads, bus_id="int32", stage_id="int32", mean_mw="double", std_mw="double"
        ),
        "constraints/contract_bounds": table(
            prices, contract_id="int32", stage_id="int32", block_id="int32", price_per_mwh="double"
        ),
        "scenarios/inflow_seasonal_stats": table(
            moments, hydro_id="int32", stage_id="int32", mean_m3s="double", std_m3s="double"
        ),
        "scenarios/noise_openings": table(
            noise, stage_id="int32", opening_index="uint32", entity_index="uint32", value="double"
        ),
    }


def write_case(folder: Path, spec: dict, options: argparse.Namespace) -> None:
    for part in ("system", "scenarios", "constraints"):
        (folder / part).mkdir()
    for name, document in (documents(spec) | {"config": config(options)}).items():
        (folder / f"{name}.json").write_text(json.dumps(document))
    for name, contents in tables(spec).items():
        pq.write_table(contents, folder / f"{name}.parquet", compression="zstd")


def train(spec: dict, options: argparse.Namespace) -> dict:
    load_worth = capacity(spec["lakes"]) * sum(math.sumprod(row, spec["hours"]) for row in spec["price"])
    iterations = []
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        write_case(folder, spec, options)
        novomodelo.run.run(folder, threads=options.threads, on_iteration=iterations.append)
        metadata, scaling = (
            json.loads((folder / "output" / "training" / report).read_text())
            for report in ("metadata.json", "scaling_report.json")
        )
    size_without_cuts = scaling["stages"][0]["dimensions"]
    return {
        "version": novomodelo.__version__,
        "seconds": [iteration["wall_time_ms"] / 1000 for iteration in iterations],
        "bounds": [load_worth - iteration["lower_bound"] for iteration in iterations],
        "solves": metadata["solve_stats"]["total_lp_solves"],
        "rows": size_without_cuts["num_rows"],
        "columns": size_without_cuts["num_cols"],
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("spec", type=Path)
    parser.add_argument("--threads", type=int, default=2)
    parser.add_argument("--trajectories", type=int, default=2, help="forward passes in each iteration")
    parser.add_argument("--iterations", type=int, default=60)
    parser.add_argument("--seconds", type=float, help="stop after the iteration that passes this time")
    options = parser.parse_args()
    print(json.dumps(train(json.loads(options.spec.read_text()), options)))


if __name__ == "__main__":
    main()
