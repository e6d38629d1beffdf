"""No figure in a printed table runs into its neighbour, however large it is."""

from dataclasses import replace

import xarray as xr
from builders import case_of, lake, plant

import cascade_sim as cs
from cascade_sim.cli import main
from cascade_sim.tables import table_lines


def test_a_column_grows_with_its_longest_cell():
    assert table_lines([["", "a", "b"], ["long label", "123456", "1"]], label_width=4, figure_width=4) == [
        "                 a   b",
        "long label  123456   1",
    ]


def small_case(**sections):
    return case_of({"A": lake(5)}, plants={"P": plant()}, schedule={"power": {"G": 100}}, **sections)


def test_the_table_of_a_replanning():
    lines = repr(cs.replan(small_case(market={"price": 1e9}))).splitlines()
    assert ["Total", "400,000,000,000", "400,000,000,000", "+0"] in [line.split() for line in lines]


def test_the_table_of_a_strategys_means():
    plan = cs.optimise(small_case(), lambda case: cs.Proposal({"power": {"G": 100}}))
    names = ("energy_profit", "reserve_profit", "costs", "profit", "penalties", "end_worth")
    paths = xr.Dataset(dict.fromkeys(names, ("member", [-2e13, -2e13])))
    rows = repr(replace(plan, simulation=paths)).splitlines()[-len(names) :]
    assert len({row.index("  -20,000,000,000,000") for row in rows}) == 1


def test_the_table_of_recovered_inflow(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    case = case_of({"A": lake(5, size=2e5, depth=100)}, hours=2, inflow={"A": 1e7})
    cs.save(case, "case.yaml")
    cs.simulate(case).level.to_pandas().to_csv("levels.csv")
    assert main(["inflow", "case.yaml", "--levels", "levels.csv"]) == 0
    assert capsys.readouterr().out.splitlines()[1].split() == ["A", *["10000000.00"] * 3]
