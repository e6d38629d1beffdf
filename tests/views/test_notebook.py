"""The notebook displays say what the objects hold, and names stay text."""

import subprocess
import sys
from dataclasses import replace

import pytest
import xarray as xr
from builders import case_of, lake, plant, simple_unit, tank
from views.drawn import rows

import cascade_sim as cs
from cascade_sim.views.notebook import as_html


def test_a_case_shows_its_lakes_and_plants():
    case = case_of({"A": lake(2.5), "<b>B": tank(10, 50)}, plants={"P": plant("A", "<b>B")})
    html = as_html(case)
    assert ["A", "10", "2.5", "25.0", "102.50"] in rows(html)
    assert ["<b>B", "50", "10", "20.0", ""] in rows(html)
    assert ["P", "A", "<b>B", "G", "200"] in rows(html)
    assert "<b>B" not in html
    assert "2026-01-05 00:00 to 2026-01-05 04:00 (UTC), 4 periods" in html


def test_a_watercourse_alone_has_no_start():
    html = as_html(cs.Case(watercourse={"reservoirs": {"A": {"max_volume": 3}}}))
    assert ["A", "3", "", "", ""] in rows(html)


def test_a_report_keeps_every_finding_and_warning():
    report = cs.check(case_of({"A": lake(10)}, hours=30, inflow={"A": [100, 0] * 15}, notes=["a < b"]))
    html = as_html(report)
    assert [row[1] for row in rows(html) if row[0] == "spill"] == [f.message for f in report.findings]
    assert "5 more: spill (5)" in html
    assert ["Spill, Mm3", "5.400"] in rows(html)
    assert "Warning: a &lt; b" in html


@pytest.mark.parametrize(("share", "spelt"), [(0.001, "<1%"), (0.25, "25%"), (0.999, ">99%"), (1.0, "100%")])
def test_a_probability_is_never_rounded_to_none_or_all(share, spelt):
    report = cs.check(case_of({"A": lake(10)}, inflow={"A": 100}))
    report = replace(report, findings=[replace(report.findings[0], probability=share)])
    assert rows(as_html(report))[1][2] == spelt


def test_displays_do_not_import_matplotlib():
    code = (
        "import sys, cascade_sim as cs; from cascade_sim.views.notebook import as_html;"
        "as_html(cs.Case(watercourse={'reservoirs': {'A': {'max_volume': 3}}}));"
        "sys.exit('matplotlib' in sys.modules)"
    )
    subprocess.run([sys.executable, "-c", code], check=True)


def test_the_value_is_broken_down_with_the_change_in_the_waters_worth():
    """100 MW for 4 h earns 20,000, and takes 1.44 of the 5 Mm3."""
    market = {"currency": "<b>kr", "price": 50, "water_value": {"A": 1000}}
    case = case_of({"A": lake(5)}, plants={"P": plant("A")}, market=market, schedule={"power": {"G": 100}})
    html = as_html(cs.check(case))
    assert rows(html)[2:] == [
        ["Value, <b>kr"],
        ["Energy", "20,000"],
        ["Change in the water's worth", "-1,440"],
        ["Total", "18,560"],
    ]
    assert "the value is 23,560 &lt;b&gt;kr" in html


def tripped(power, what_if):
    market = {"price": 50, "position": "planned", "buy_price": 70}
    units = {"G": simple_unit(), "H": simple_unit(max_power=30)}
    schedule = {"power": {"G": power}}
    case = case_of(
        {"A": lake(9)}, hours=10, plants={"P": plant(units=units)}, market=market, schedule=schedule
    )
    return cs.replan(cs.what_if(case, what_if))


def test_a_fix_is_set_beside_the_plan_that_was_sold():
    """Of the 40 MW that are lost for 2 h, the other unit gives 30, and 10 are bought."""
    shown = rows(as_html(tripped(40, "G out for 2h")))
    assert ["2026-01-05 00:00 to 02:00: buy 10 MW at 70.00 (20 MWh, 1,400)"] in shown
    assert ["", "As sold", "Before", "After", "Against sold"] in shown
    assert ["Energy, MWh", "400.0", "320.0", "380.0", "-20.0"] in shown
    assert ["Total", "20,000", "16,000", "18,600", "-1,400"] in shown
    assert ["Change", "Water, Mm3", "Energy, MWh"] in shown  # What is sold already earns no more.


def test_many_changes_are_grouped_by_plant_with_their_setpoints():
    shown = rows(as_html(tripped(list(range(11, 21)), "G out for 9h")))
    steps = ", ".join(f"{hour:02}:00 {11 + hour} MW" for hour in range(9))
    assert ["G", "2026-01-05 00:00 stop, 09:00 as planned "] in shown
    assert ["H", f"2026-01-05 {steps}, 09:00 as planned "] in shown


def test_a_what_if_that_needs_no_fix_is_still_set_beside_what_was_sold():
    case = case_of(
        {"A": lake(5)}, plants={"P": plant()}, inflow={"A": 100}, market={"water_value": {"A": 1000}}
    )
    shown = rows(as_html(cs.replan(cs.what_if(case, "A +50 m3/s"))))
    assert (shown[0], shown[-1]) == (
        ["", "As sold", "Now", "Against sold"],
        ["Total", "1,440", "2,160", "+720"],
    )


def test_a_strategys_plan_reads_alike_as_text_in_a_notebook_and_on_the_page(tmp_path):
    money = ("energy_profit", "reserve_profit", "costs", "profit", "penalties", "end_worth")
    paths = xr.Dataset({name: ("member", [1000.0, 3000.0]) for name in money})
    proposal = cs.Proposal({"power": {"G": 1}}, objective=7, gap=0.01, simulation=paths)
    plan = cs.optimise(case_of({"A": lake(5)}, plants={"P": plant("A")}), lambda case: proposal)
    cs.save_report(plan, tmp_path / "page.html")
    for shown in (repr(plan), as_html(plan), (tmp_path / "page.html").read_text(encoding="utf-8")):
        for words in ("one path", "Energy sales, net", "water left", "2,000", "+/- 1,960", "gap of 1.000%"):
            assert words in shown


def test_bad_input_shows_its_message_and_no_traceback():
    with pytest.raises(cs.InputError) as caught:
        cs.example("flod")
    assert caught.value._render_traceback_() == [f"InputError: {caught.value}"]
