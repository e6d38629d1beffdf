import random

import numpy as np
import pytest
from shop.helpers import NAN, VALLEY, VALLEY_ASCII, assert_hours, hourly, line_of, notes

from cascade_sim.errors import InputError
from cascade_sim.formats.case_file import load

MORE_BLOCKS = """
    SIZE
     2 1 2 1
    RESERVOIR attributes Plant
     0 0 0 5 298 303
    STARTRES 1
     Plant 2.5
    PLANT attributes Nedre
     0 0 0 1 1 1 0
     1 1 0 0 50
     0.0001
     0.0002
    GENERATOR attributes Nedre 1
     0 pelton 1 75 2
    NEEDLE_COMB attributes Nedre 1 1
     0 0 9 2 9
    NEEDLE_COMB turb_eff_curves Nedre 1 1
     0 0 240 2 M3/S %
     1 87
     4 90
    NEEDLE_COMB attributes Nedre 1 2
     0 0 20 11 21
    NEEDLE_COMB turb_eff_curves Nedre 1 2
     0 0 240 2 M3/S %
     5 89
     9 91
    JUNCTION attributes Møte
     0 0 2 200 0
     0.01
     0.02
    CREEK_INTAKE attributes Bekk
     0 0.03 0.04 330 0
    TUNNEL attributes Kanal
     0.5 300.2 299 3 800
    CONNECT RESERVOIR/JUNCTION Tjern Møte
    CONNECT RESERVOIR/JUNCTION Plant Møte
    CONNECT JUNCTION/CREEK_INTAKE Møte Bekk
    CONNECT CREEK_INTAKE/PLANT Bekk Nedre
    CONNECT RESERVOIR/TUNNEL Tjern Kanal
    CONNECT TUNNEL/RESERVOIR Kanal Plant
    INITIAL_STATE 1
     Nedre GENERATOR 1 1
    LOSE_SPILL 1
     Høgvatn
    RESERVOIR min_constr Tjern
     0 0 2031030300 HOUR 8760 -1 METER 1
     2031030300 300.4
    PLANT_OUTLET Felles
     1
     0.001 2 Verk Nedre
    MULTI_OBJECT_DATA sum_discharge G Minste
    OBJECT_LIST
    PLANT Verk
    /OBJECT_LIST
    /MULTI_OBJECT_DATA
    NETWORK 1 load
     0 0 2031030300 HOUR 0 -1 MW 1
     2031030300 0
    MARKET 1
     2
     2031030300
     0 0 0 2 MW NOK
     -900 41
     900 41.01
     2031030302
     0 0 0 2 MW NOK
     -900 47
     900 47.01
"""
CUTS = """
    SHOP_WATER_VALUES
     2 2
     1 800
     1.5 0.25
     50 25
     2 900
     1.0
     0.125 100 75
     0.5 0.1
     71 72
     -1
"""
CUTS_BY_PRICE = """
    CUTORDER
     2 72 1 1
     1 71 1 1
    SHOP_EXT_WATER_VALUES
     1.0 100 2 9 9 9 9 1 0
     5.5 800 2 1.5 50 0.25 25 1 0
     5.5 900 2 1.0 100 0.125 75 1 0
"""
NAMES = "NAMELIST\nHøgvatn 71\nTjern 72\n-1\n"
NAMES_ICC = "NAMELIST_ICC\n0, The valley\n2, 71\n3, Høgvatn\n2,72\n3,Tjern\n-1\n"


def series(period, kind, *rows):
    return f"RESERVOIR inflow Tjern\n0 0 2031030200 HOUR {period} {kind} M3/S 1\n" + "\n".join(rows)


def test_both_formats_give_the_same_case():
    assert load(VALLEY_ASCII).plain() == load(VALLEY).plain()


def test_the_other_blocks(valley):
    case = valley(MORE_BLOCKS, base=VALLEY_ASCII)
    watercourse, creek = case.watercourse, case.watercourse.creek_intakes["Bekk"]
    assert {name: (t.from_, t.to, t.loss_factor) for name, t in watercourse.tunnels.items()} == {
        "Kanal": ("Tjern", "Plant", 0.5),
        "Møte (inlet 1)": ("Tjern", "Møte", 0.01),
        "Møte (inlet 2)": ("Plant", "Møte", 0.02),
        "Bekk (inlet)": ("Møte", creek.to, 0.03),
    }
    assert (watercourse.plants["Nedre"].from_, creek.loss_factor, creek.level) == (creek.to, 0.04, 330)
    unit = watercourse.units["Nedre_G1"]
    assert ([zone[:2] for zone in unit.zones], unit.start_cost) == ([(2, 9), (11, 21)], 75)
    assert (case.initial.volume, case.initial.power) == ({"Plant": 2.5}, {"Nedre_G1": 2})
    assert watercourse.reservoirs["Høgvatn"].spillway.to is None
    assert case.limits.min_level["Tjern"].plain() == 300.4
    assert_hours(case, case.market.price, [41, 41, 47])
    assert "plant_outlet (Felles)" in notes(case)
    assert "multi_object_data (Minste)" in notes(case)


def test_a_daily_period_repeats_and_a_long_one_holds(valley):
    rows = ("2031030200 1", "2031030206 5")
    daily, held = valley(series(24, -1, *rows)), valley(series(8760, -1, *rows))
    assert_hours(daily, daily.inflow["Tjern"], ([1] * 6 + [5] * 18) * 2)
    assert_hours(held, held.inflow["Tjern"], [5] * 48)


def test_a_linear_series_keeps_its_volume(valley):
    case = valley(series(0, 0, "2031030300 0", "203103030130 6", "2031030303 0"))
    assert_hours(case, case.inflow["Tjern"], [2, 5, 2, 0])
    assert hourly(case, case.inflow["Tjern"]).sum() == pytest.approx(3 * 6 / 2)


def test_an_ascii_overlay_finds_a_unit_that_yaml_named(valley, written):
    base = written(VALLEY.read_text("utf-8").replace("Verk_G1", "Gamle Ola"))
    overlay = "GENERATOR schedule Verk 1\n0 0 2031030300 HOUR 0 -1 M3/S 2\n2031030300 13\n2031030301 NaN"
    case = valley(overlay, base=base)
    assert list(case.watercourse.units) == ["Gamle Ola"]
    assert_hours(case, case.schedule.discharge["Gamle Ola"], [13, NAN])


@pytest.mark.parametrize("files", [(NAMES, CUTS), (NAMES_ICC, CUTS), (NAMES, CUTS_BY_PRICE)])
def test_cuts_by_module(valley, files):
    (cuts,) = valley(*files).market.cuts
    assert cuts.slope == {"Høgvatn": (15000, 10000), "Tjern": (2500, 1250)}
    # 800,000 at 10.5 and 2 Mm3, and 900,000 at 21 and 6 Mm3.
    np.testing.assert_allclose(cuts.constant, [800_000 - 157_500 - 5000, 900_000 - 210_000 - 7500])


def test_cuts_on_unknown_modules_are_named(valley):
    assert "no reservoir here (module 72)" in notes(valley("NAMELIST\nHøgvatn 71\n-1", CUTS))


def test_all_faults_come_at_once_with_their_lines(written):
    faults = {
        "21 524\n": ("21 524,0\n", "decimal point"),
        " 2031030307 28": (" 2031133307 28", "expected a time"),
        "RESERVOIR vol_head Tjern": ("RESERVIOR vol_head Tjern", 'Did you mean "RESERVOIR"?'),
        "HOUR 8760 -1 HOUR": ("MINUTE 8760 -1 HOUR", "in minutes or in hours"),
        " 0 0 1 18 60": (" 0 0 1 18", "expected 7 fields"),
        " 0.003 0.005": (" 0.003 0.005 0.007", "found 4 numbers"),
    }
    text = VALLEY_ASCII.read_text("utf-8")
    for good, (bad, _) in faults.items():
        text = text.replace(good, bad)
    path = written(text)
    with pytest.raises(InputError) as caught:
        load(path)
    found = {problem.line: problem.cause for problem in caught.value.problems}
    assert len(found) == len(faults)
    for bad, cause in faults.values():
        assert cause in found[line_of(path, bad.strip("\n"))]


def test_a_fault_that_the_model_finds_has_the_line_of_its_curve(written):
    path = written(VALLEY_ASCII.read_text("utf-8").replace(" 21 92", " 12 92"))
    with pytest.raises(InputError, match="falls from 15 to 12") as caught:
        load(path)
    assert [problem.line for problem in caught.value.problems] == [line_of(path, "0 0 225 3") - 1]


ODD_WORDS = (
    *("", "0", "-1", "1", "2", "1.5", "1e15", "1e400", "NaN", "inf", "x", "#", "²", "99999999999999999999"),
    *("PLANT", "attributes", "GATE/PUMP", "HOUR", "MINUTE", "pelton", "2031", "22490101", "17010101", "a: b"),
)


def damaged(lines, chance):
    lines = [line.split() for line in lines]
    for _ in range(chance.randint(1, 3)):
        at, other = chance.randrange(len(lines)), chance.choice(lines)
        word = chance.randrange(len(lines[at]) or 1)
        match chance.randrange(8):
            case 0:
                del lines[at]
            case 1:
                lines.insert(at, [*other])
            case 2:
                lines = lines[: at + 3]
            case 3:
                lines[at][word : word + 1] = other[word : word + 1]
            case 4:
                lines[at].insert(word, chance.choice(ODD_WORDS))
            case _:
                lines[at][word : word + 1] = [chance.choice(ODD_WORDS)]
    return "\n".join(map(" ".join, lines))


def test_a_damaged_file_ends_in_a_case_or_in_faults_with_lines(tmp_path):
    lines = (VALLEY_ASCII.read_text("utf-8") + MORE_BLOCKS + NAMES_ICC + CUTS + CUTS_BY_PRICE).split("\n")
    chance, path, refused, rounds = random.Random(31), tmp_path / "damaged.ascii", 0, 400
    for _ in range(rounds):
        path.write_text(damaged(lines, chance), encoding="utf-8")
        try:
            load(path)
        except InputError as error:
            refused += 1
            assert all(problem.line and problem.file == str(path) for problem in error.problems)
    assert 0 < refused < rounds
