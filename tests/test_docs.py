"""The manual's code and commands run, and its links lead somewhere."""

import inspect
import re
import shlex
import shutil
from pathlib import Path

import matplotlib
import matplotlib.pyplot as plt
import pandas as pd
import pytest
from builders import case_of, plant, tank
from shop.helpers import VALLEY, VALLEY_ASCII

import cascade_sim as cs
from cascade_sim.checking.water_values import terminal_value
from cascade_sim.cli import main, parser
from cascade_sim.model.limits import Limits
from cascade_sim.plugins import find_optimiser

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


def blocks(page, language):
    return re.findall(
        rf"^```{language}\n(.*?)^```", page.read_text(encoding="utf-8"), re.DOTALL | re.MULTILINE
    )


def commands(page):
    """The words after each `cascade-sim`: on a line of a block, in a comment, or between backticks."""
    text = page.read_text(encoding="utf-8").replace("\\\n", "").replace("\\", "/")
    found = []
    for position, part in enumerate(re.split(r"^```.*", text, flags=re.MULTILINE)):
        pattern = r"(?:^|/|# )cascade-sim (.+)" if position % 2 else r"`cascade-sim\s([^`]+)`"
        found += re.findall(pattern, part, re.MULTILINE)
    return [shlex.split(command, comments=True) for command in found]


def lay_series_files():
    hours = pd.date_range("2026-01-05", periods=48, freq="h", name="time")
    pd.DataFrame({"NO1": 50, "NO2": 40}, hours).to_csv("prices.csv")
    days = pd.date_range("2026-01-05", periods=4, name="date")
    pd.DataFrame({"Upper": [2000, None, 4000, 4000]}, days).to_excel("gauges.xlsx", sheet_name="Daily")


def lay_shop_files():
    shutil.copy(VALLEY, "model.yaml")
    shutil.copy(VALLEY_ASCII, "model.ascii")
    Path("inflow.yaml").write_text("model: {reservoir: {Tjern: {inflow: {2031-03-03 00:00:00: 2}}}}")
    case = cs.load("model.yaml")
    result = cs.simulate(case)
    cs.save(result, "plan.nc")
    cs.save_shop_overlay(case, result, "plan.yaml")
    shutil.copy(VALLEY, "results.yaml")


def lay_river():
    case = cs.example("nine-reservoirs").updated({"time.duration": "2d"})
    cs.save(case, "river.yaml")
    result = cs.simulate(case)
    result.level.sel(reservoir=["R6"])[::48].to_pandas().tz_localize("UTC").to_csv("levels.csv")
    usual = result.inflow.sel(reservoir="R6").to_pandas().tz_localize("UTC")
    pd.DataFrame({"dry": usual / 2, "wet": usual * 2}).to_csv("forecasts.csv")
    cs.save(result, "plan.csv")
    Path("today.yaml").write_text("inflow: {R6: 20}")
    shutil.copy(VALLEY, "shop_results.yaml")


def lay_one_lake():
    market = {"price": 50, "water_value": {"A": 10_000}}
    case = case_of({"A": tank(5, 10)}, hours=14 * 24, period="1d", plants={"P": plant()}, market=market)
    cs.save(case, "river.yaml")
    cs.save(cs.simulate(case), "plan.nc")


# These pages name files of the reader's own.
READERS_FILES = {"series.md": lay_series_files, "shop.md": lay_shop_files}
COMMANDS_FILES = READERS_FILES | {"milp.md": lay_one_lake, "uncertainty.md": lay_one_lake}
# Commands with these words are only parsed: they take minutes, or need a cluster or an installed plug-in.
NOT_RUN = re.compile(r"maudal/|rossaga/|pumped-storage/|workers=|peaks")
WITH_COMMANDS = [page for page in PAGES if commands(page)]


@pytest.mark.parametrize(
    "path", sorted(page for page in PAGES if blocks(page, "python")), ids=lambda page: page.name
)
def test_the_code_runs(path, tmp_path, monkeypatch):
    if path.name == "clusters.md":
        pytest.importorskip("dask.distributed")
    matplotlib.use("Agg")
    monkeypatch.chdir(tmp_path)
    if path.name in READERS_FILES:
        READERS_FILES[path.name]()
    names = {}
    for code in blocks(path, "python"):
        exec(compile(code, path.name, "exec"), names)
    plt.close("all")
    assert names["cs"] is cs


def test_the_sample_case_runs(tmp_path):
    (tmp_path / "case.yaml").write_text(blocks(ROOT / "docs/case-format.md", "yaml")[0])
    assert cs.check(cs.load(tmp_path / "case.yaml")).energy == pytest.approx(7 * 10 + 41 * 25)


def test_the_fragments_fit_the_sample_case(tmp_path):
    texts = blocks(ROOT / "docs/case-format.md", "yaml")
    paths = [tmp_path / f"{number}.yaml" for number in range(len(texts))]
    for path, text in zip(paths, texts, strict=True):
        path.write_text(text)
    case = cs.load(paths, changes={"market.water_value": None})
    upper, lower = cs.simulate(case).volume[-1].values
    assert terminal_value(case, {"Upper": upper, "Lower": lower}) == pytest.approx(
        min(9000 * upper, 20000 + 5000 * upper) + 2000 * lower
    )


def test_every_limit_is_named():
    text = (ROOT / "docs/case-format.md").read_text(encoding="utf-8").partition("### Limits")[2]
    assert [key for key in Limits.model_fields if f"`{key}" not in text] == []


def test_the_sample_schedule_runs(tmp_path):
    (tmp_path / "plan.csv").write_text(blocks(ROOT / "docs/results.md", "csv")[0])
    report = cs.check(cs.example("flood"), tmp_path / "plan.csv")
    assert report.energy == pytest.approx(14 * 120)


def options_of(method):
    if method == "peaks":
        exec(blocks(ROOT / "docs/plugins.md", "python")[0], names := {})
        optimiser = names[method]
    else:
        optimiser = find_optimiser(method)
    return list(inspect.signature(optimiser).parameters)[1:]


@pytest.mark.parametrize("page", WITH_COMMANDS, ids=lambda page: page.name)
def test_the_commands_parse_and_name_real_options(page):
    whole, known = parser()
    for words in commands(page):
        assert words[0] in known
        if len(words) > 1:  # A single word only names the command.
            arguments = whole.parse_args(words)
            for option in getattr(arguments, "option", ()):
                assert option.partition("=")[0] in options_of(arguments.method), words


@pytest.mark.parametrize("page", WITH_COMMANDS, ids=lambda page: page.name)
def test_the_commands_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    COMMANDS_FILES.get(page.name, lay_river)()
    for words in commands(page):
        if len(words) > 1 and not NOT_RUN.search(shlex.join(words)):
            assert main(words) in (0, 1), words


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_no_command_is_overlooked(page):
    named = re.findall(rf"cascade-sim\s+({'|'.join(parser()[1])})\b", page.read_text(encoding="utf-8"))
    assert named == [words[0] for words in commands(page)]


def test_the_sample_series_are_read(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    lay_series_files()
    cs.save(case_of({"Upper": tank()}, hours=48, period="1d"), "case.yaml")
    Path("series.yaml").write_text(blocks(ROOT / "docs/series.md", "yaml")[0])
    case = cs.load("case.yaml", "series.yaml")
    assert case.inflow["Upper"].timeline(case.time).means(case.time.edges) == pytest.approx([2, 3])
    assert set(case.market.price.values) == {40}


def anchors(page):
    """Those that GitHub gives the headings."""
    prose = re.sub(r"^```.*?^```", "", page.read_text(encoding="utf-8"), flags=re.DOTALL | re.MULTILINE)
    headings = re.findall(r"^#+ (.+)", prose, re.MULTILINE)
    return [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for name, anchor in re.findall(r"\]\(([^)#:]*)(?:#([^)]+))?\)", page.read_text(encoding="utf-8")):
        target = page.parent / name if name else page
        assert target.exists(), name
        assert not anchor or anchor in anchors(target), f"{name}#{anchor}"
