"""The JSON Schema accepts what users type, marks their mistakes, and explains every key."""

import json
import re
from pathlib import Path
from typing import Annotated

import pytest
from jsonschema import Draft7Validator
from random_rivers import random_case

import cascade_sim as cs
from cascade_sim.cli import main
from cascade_sim.formats.examples import EXAMPLES
from cascade_sim.formats.schema import case_schema
from cascade_sim.formats.yaml_text import parse_yaml
from cascade_sim.model.base import NONE_NAMED, Named, NonNegative, Part, keys_of
from cascade_sim.model.entries import Entry, tables_of
from cascade_sim.model.keys import Key
from cascade_sim.model.record import Inflows
from cascade_sim.model.series_fields import AnySeries
from cascade_sim.model.state import State

ROOT = Path(__file__).parents[2]
SCHEMA = case_schema()
FILES = sorted([*ROOT.glob("data/**/*.yaml"), *ROOT.glob("tests/answers/**/*.yaml")])
SAMPLES = [
    block
    for page in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
    for block in re.findall(
        r"^```yaml\n(.*?)^```", page.read_text(encoding="utf-8"), re.DOTALL | re.MULTILINE
    )
]


def as_an_editor_reads(value):
    """YAML 1.2 has numbers and booleans, but unlike PyYAML no dates, and NO is text."""
    if isinstance(value, dict):
        return {key: as_an_editor_reads(item) for key, item in value.items()}
    if isinstance(value, list):
        return list(map(as_an_editor_reads, value))
    if value and re.fullmatch(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?", value):
        return float(value)
    return {"true": True, "false": False}.get(value, value)


def marked(text):
    errors = Draft7Validator(SCHEMA).iter_errors(as_an_editor_reads(parse_yaml(text, "case").content))
    return sorted({".".join(map(str, error.absolute_path)) for error in errors})


def key_sets(schema):
    if isinstance(schema, dict):
        if "properties" in schema:
            yield schema["properties"]
        for inner in schema.values():
            yield from key_sets(inner)


def parts(base=Part):
    for part in base.__subclasses__():
        if part.__module__.startswith("cascade_sim.model") and part is not State:
            yield part
            yield from parts(part)


def test_the_schema_is_valid():
    Draft7Validator.check_schema(SCHEMA)


@pytest.mark.parametrize("path", FILES, ids=lambda path: f"{path.parent.name}/{path.name}")
def test_our_case_files_pass(path):
    assert marked(path.read_text(encoding="utf-8")) == []


def test_the_manuals_samples_pass():
    assert SAMPLES
    assert [marked(sample) for sample in SAMPLES] == [[]] * len(SAMPLES)


@pytest.mark.parametrize(
    "source",
    [
        "data/two-plants/test-4.yaml",
        "data/nine-reservoirs/watercourse.yaml",
        "data/maudal/maudal.yaml",
        "tests/shop/valley.yaml",
        "tests/shop/valley.ascii",
    ],
)
def test_what_convert_writes_passes(source, tmp_path):
    shorter = ["--set", "time.duration=7d"] if "maudal" in source else []
    assert main(["convert", str(ROOT / source), *shorter, "-o", str(tmp_path / "case.yaml")]) == 0
    assert marked((tmp_path / "case.yaml").read_text(encoding="utf-8")) == []


@pytest.mark.parametrize("seed", range(8))
def test_a_saved_random_case_passes(seed, tmp_path):
    cs.save(random_case(seed, networks=True), tmp_path / "case.yaml")
    assert marked((tmp_path / "case.yaml").read_text(encoding="utf-8")) == []


@pytest.mark.parametrize(
    "text",
    [
        "watercourse: river.yaml",
        "watercourse: {plants: {1: {from: 007, to: NO, delay: 0, bypass: 2}}}",
        "watercourse: {plants: {Old: null, P: {units: {G: {max_power: null}}}}, gates: null}",
        "format: 1\nreservoirs: {A: {max_volume: 1e2}}\njunctions: {Join: }",
        "time: {duration: 1d 12H, period: [8h, 1.5 hours], end: null}\nlimits:",
        "time: {start: 2026-1-5T07:00+01:00, period: 15min}",
        "inflow: {A: 1, B: [1, 2], C: {2026-01-05 00:00: 1}, D: {yearly: {01-01: 5}}, E: null}",
        "inflow: {A: {file: a.xlsx, sheet: 2, column: 2026, where: {Area: 1}, fill: 0, missing: [-1]}}",
        "schedule: {power: {G: [1, null]}, reserve: {FCR: {G: 5}}}",
        "outages: {A: {from: 2026-01-05}, B: [{from: 2026-01-05, to: 2026-01-06}], C: [0, 1]}",
        "market: {reserves: {F: {direction: null, pooled: true, pattern: [1, 2]}}}",
        "market: {water_value: {A: 1, B: {volume: [0, 1], value: [2, 1]}}}",
        "uncertainty: {price: {scenarios: {file: a.csv, columns: [1990, 1991], scale: 2}}}",
        "uncertainty: {inflow: {scenarios: {A: {start: 2026-01-05, step: 1d, values: [[1], [null]]}}}}",
    ],
)
def test_what_may_be_typed_passes(text):
    assert marked(text) == []


@pytest.mark.parametrize(
    ("text", "place"),
    [
        ("inital: {}", ""),
        ("time: {}\nreservoirs: {}", ""),
        ("format: 2", "format"),
        ("time: {duration: 7}", "time.duration"),
        ("time: {period: [1h, 15m]}", "time.period.1"),
        ("time: {start: 05.01.2026}", "time.start"),
        ("watercourse: {reservoir: {}}", "watercourse"),
        ("watercourse: {reservoirs: [A]}", "watercourse.reservoirs"),
        ("reservoirs: {A: {max_volume: 10 Mm3}}", "reservoirs.A.max_volume"),
        ("reservoirs: {A: {max_volume: -1}}", "reservoirs.A.max_volume"),
        ("plants: {P: {form: A}}", "plants.P"),
        ("plants: {P: {units: {G: {max_pwer: 1}}}}", "plants.P.units.G"),
        ("plants: {P: {units: {G: {forbidden_zones: [20, 24]}}}}", "plants.P.units.G.forbidden_zones.0"),
        ("plants: {P: {intake_loss: [{level: 1, flow: [0, 1]}]}}", "plants.P.intake_loss.0"),
        (
            "plants: {P: {pumps: {U: {motor_efficiency: {power: 3}}}}}",
            "plants.P.pumps.U.motor_efficiency.power",
        ),
        ("inflow: 20", "inflow"),
        ("inflow: {A: flows.csv}", "inflow.A"),
        ("inflow: {A: [1, x]}", "inflow.A.1"),
        ("inflow: {A: {monthly: [1, 2]}}", "inflow.A.monthly"),
        ("market: {price: {file: a.csv, colum: NO2}}", "market.price"),
        ("market: {reserves: {F: {direction: upward}}}", "market.reserves.F.direction"),
        ("outages: {G: [{from: 2026-01-05, until: 2026-01-06}]}", "outages.G.0"),
        ("uncertainty: {price: {clusters: 2.5}}", "uncertainty.price.clusters"),
        ("uncertainty: {price: {history: {file: a.csv, columns: [A]}}}", "uncertainty.price.history"),
    ],
)
def test_a_mistake_is_marked_where_it_stands(text, place):
    assert marked(text)[0] == place


def test_every_key_of_the_model_is_offered():
    offered = [set(keys) for keys in key_sets(SCHEMA)]
    leaves = [part for part in parts() if not part.__subclasses__()]
    assert [part for part in leaves if not any(keys_of(part).keys() <= keys for keys in offered)] == []


def test_every_key_has_a_hover_text():
    for keys in key_sets(SCHEMA):
        for key, schema in keys.items():
            assert schema.get("description") or SCHEMA["definitions"][key]["description"]
    assert "m3/s/h" in SCHEMA["else"]["properties"]["limits"]["properties"]["ramp_up"]["description"]


def test_entries_are_found_in_nested_parts_whatever_else_marks_them():
    class Gauge(Part):
        reading: Annotated[AnySeries | None, "another marker", Key("A level.", unit="m", bounds=(0, 9))] = (
            None
        )

    class Survey(Part):
        gauges: Annotated[Named[Gauge] | None, Key("Gauges.", names=("river",)), "another marker"] = None
        depth: Annotated[Named[NonNegative], Key("No series.", unit="m", names=("gate",))] = NONE_NAMED
        past: Annotated[Named[Inflows], Key("A record.")] = NONE_NAMED

    entries, records = tables_of(Survey)
    assert entries == {
        ("gauges", "*"): Entry(("river",)),
        ("gauges", "*", "reading"): Entry((), "m", (0, 9)),
        ("depth", "*"): Entry(("gate",)),
    }
    assert records == {("past", "*"): "m3/s"}


def test_a_key_without_a_meaning_or_a_series_without_a_unit_is_a_programming_error():
    class Unexplained(Part):
        depth: float

    class Unmeasured(Part):
        depth: Annotated[AnySeries, Key("A depth.")]

    for part, lack in ((Unexplained, "needs a Key"), (Unmeasured, "needs a unit")):
        with pytest.raises(TypeError, match=lack):
            tables_of(part)


def test_the_command_prints_or_writes_the_schema(tmp_path, capsys):
    assert main(["schema"]) == 0
    assert json.loads(capsys.readouterr().out) == SCHEMA
    assert main(["schema", "-o", str(tmp_path / "s.json")]) == 0
    assert json.loads((tmp_path / "s.json").read_text()) == SCHEMA
    assert main(["schema", "-o", str(tmp_path / "case.yaml")]) == 2


@pytest.mark.parametrize("name", ["flood", "two-plants"])
def test_an_example_names_the_schema_beside_it(name, tmp_path):
    (tmp_path / "cascade-sim.schema.json").write_text("of an older version")
    assert cs.example(name, tmp_path) == cs.example(name, tmp_path) == cs.load(tmp_path / "case.yaml")
    for file in ("case.yaml", *EXAMPLES[name].companions):
        first = (tmp_path / file).read_text(encoding="utf-8").splitlines()[0]
        schema = tmp_path / first.removeprefix("# yaml-language-server: $schema=")
        assert json.loads(schema.read_text()) == SCHEMA
