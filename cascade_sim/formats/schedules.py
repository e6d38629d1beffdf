"""A schedule given apart from its case: a Dataset, a table, or a file that holds either."""

import os
import re
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from cascade_sim.errors import InputError, Problem, collected_warnings, listed, suggestion
from cascade_sim.formats.arguments import ScheduleLike
from cascade_sim.formats.results import is_netcdf, open_netcdf
from cascade_sim.formats.series import SeriesFiles, split_unit
from cascade_sim.formats.series.gaps import Samples, gaps_in
from cascade_sim.formats.series.holding import held
from cascade_sim.formats.series.intervals import from_stamps, with_stated_ends
from cascade_sim.formats.series.zones import named_zone
from cascade_sim.formats.text import from_text_cell, name_meant
from cascade_sim.model.base import as_mapping
from cascade_sim.model.case import Case
from cascade_sim.model.entries import ENTRIES
from cascade_sim.model.quantities import convert
from cascade_sim.model.schedule import SETPOINTS, Schedule
from cascade_sim.model.series import Floats, PerPeriod, Sampled, Stamped, Timeline, as_floats, as_series
from cascade_sim.model.time import Time, in_zone
from cascade_sim.model.variables import VARIABLES

Section = dict[str, Any]

_CONTROLS = tuple(key for key in SETPOINTS if key != "tunnel_opening")
_MEANS = (*_CONTROLS, "tunnel_opening", "spill", "tunnel_flow")
_STATES = ("volume", "level", "end_volume", "end_level")
# A schedule that is named by its path alone takes no options, so the cure must lie in the file.
_IN_PLACE_OF_OPTION = {
    "timezone": "give each time its offset, as in 2026-01-31 07:00+01:00",
    "date_order": "write the dates as 2026-01-31",
    "decimal": "write the numbers as 1234.5",
    "unit": "put the unit in the heading, as in G1 (MW)",
    "sheet": "save that sheet as a file of its own",
    "time_column": "keep one column of times",
    "stamped_at": "give each row the time at which it starts, with midnight as 00:00",
    "where": "give each unit, pump or gate a column of its own",
}


def with_schedule(case: Case, schedule: ScheduleLike | None) -> Case:
    """Return the case with another schedule in place of its own. Its tunnels stay as they were set."""
    if schedule is None:
        return case
    file = os.fspath(schedule) if isinstance(schedule, str | os.PathLike) else None
    try:
        with collected_warnings() as notes:
            section = _section(case, schedule, notes)
        may_be_empty = isinstance(schedule, dict | Schedule)
        if not may_be_empty and not any(section.get(key) for key in (*_CONTROLS, "tunnel_opening")):
            raise InputError(f"it schedules nothing: expected {listed(_CONTROLS[:5])}, by name")
        section["tunnel_opening"] = {**case.schedule.tunnel_opening, **section.get("tunnel_opening", {})}
        notes = [*case.notes, *map(_without_options, notes), *_left_out(case, section)]
        return case.replaced(schedule=section, notes=list(dict.fromkeys(notes)))
    except InputError as error:
        raise InputError(_in_schedule(p, file) for p in error.problems) from None


def span_of(case: Case, schedule: ScheduleLike | None) -> tuple[int, int]:
    """Return the instants within a case between which a schedule has all its setpoints.

    A list of values covers as many periods as it is long. A last row may hold for longer than this says.
    """
    time, file = case.horizon, os.fspath(schedule) if isinstance(schedule, str | os.PathLike) else None
    try:
        with collected_warnings():  # They are given when the schedule is taken up.
            spans = [] if schedule is None else list(_spans(case, schedule))
    except InputError as error:
        raise InputError(_in_schedule(p, file) for p in error.problems) from None
    return max([time.first, *(span[0] for span in spans)]), min([time.last, *(span[1] for span in spans)])


def _spans(case: Case, schedule: ScheduleLike) -> Iterator[tuple[int, int]]:
    time = case.horizon
    if isinstance(schedule, str | os.PathLike) and _is_table(Path(schedule)):
        files = SeriesFiles()
        for header, spec, key, _ in _columns_of_file(case, files, Path(schedule), []):
            yield files.span(
                spec,
                folder=Path(),
                start=time.first,
                end=time.last,
                timezone=time.timezone,
                blanks_allowed=_names_its_variable(header, key),
            )
    elif hasattr(schedule, "columns") and hasattr(schedule, "index"):
        yield _span_of_frame(time, schedule)
    else:
        section = _section(case, schedule, [])
        for key in SETPOINTS:
            named = section.get(key)
            yield from (
                _span_of_series(time, each) for each in (named.values() if isinstance(named, Mapping) else ())
            )


def _span_of_series(time: Time, given: object) -> tuple[int, int]:
    """A series that is faulty counts as whole. Its fault is told when the case is made."""
    with suppress(ValueError):
        series = as_series(given)
        if isinstance(series, PerPeriod):
            return _span_of_list(time, len(series.values))
        if isinstance(series, Sampled):
            return int(series.instants[0]), time.last if series.end is None else series.end
        if isinstance(series, Stamped) and series.end is not None:
            return int(series.points(time).instants[0]), time.instant(series.end)
    return time.first, time.last


def _span_of_list(time: Time, length: int) -> tuple[int, int]:
    return time.first, int(time.edges[min(length, len(time.edges) - 1)])


def _span_of_frame(time: Time, frame: Any) -> tuple[int, int]:
    frame, ends = _with_times_apart(frame)
    if frame.index.dtype.kind in "iu":
        return _span_of_list(time, len(frame))
    with suppress(ValueError, TypeError):
        stamps = np.unique([time.instant(stamp) for stamp in frame.index])
        last = stamps.max() + np.diff(stamps).max(initial=1) if ends is None else max(map(time.instant, ends))
        return int(stamps.min()), int(last)
    return time.first, time.last


def _is_table(path: Path) -> bool:
    return not is_netcdf(path) and path.suffix.lower() not in (".nc", ".yaml", ".yml", ".ascii")


def _in_schedule(problem: Problem, file: str | None) -> Problem:
    return replace(
        problem, cause=_without_options(problem.cause), file=problem.file or file or "The schedule"
    )


def _without_options(text: str) -> str:
    text = re.sub(r", or set the option fill to [^.]*", "", text)
    option = re.search(r"\boption (\w+)", text)
    cure = _IN_PLACE_OF_OPTION.get(option[1]) if option else None
    return f"{text}. This schedule takes no options, so instead {cure}" if cure else text


def _section(case: Case, schedule: Any, notes: list[str]) -> Section:
    if isinstance(schedule, str | os.PathLike):
        path = Path(schedule)
        if _is_table(path):
            return _from_table_file(case, path, notes)
        if not is_netcdf(path) and path.suffix.lower() != ".nc":
            raise InputError(
                "a schedule is a table or a netCDF file; name a case file after the case, to overlay it"
            )
        return _from_dataset(case, open_netcdf(path), notes)
    if hasattr(schedule, "data_vars"):
        return _from_dataset(case, schedule, notes)
    if hasattr(schedule, "columns") and hasattr(schedule, "index"):
        return _from_frame(case, schedule, notes)
    if isinstance(schedule, Mapping | Schedule):
        return dict(as_mapping(schedule))
    raise InputError(f"expected a Dataset, a DataFrame, a mapping or a file, found {type(schedule).__name__}")


def _left_out(case: Case, section: Section) -> list[str]:
    def owners(names: set[str]) -> set[str]:
        return names | {case.watercourse.plant_of[name] for name in names & case.watercourse.plant_of.keys()}

    given = {str(name) for key in _CONTROLS for name in section.get(key) or ()}
    own = dict.fromkeys(name for key in _CONTROLS for name in getattr(case.schedule, key))
    still = [name for name in own if name not in owners(given) and not owners({name}) & given]
    notes = [f"the schedule leaves out {listed(still)}, which therefore stand still"] if still else []
    if unheld := [
        product for product in case.schedule.reserve if product not in (section.get("reserve") or ())
    ]:
        notes.append(
            f"the schedule holds no {listed(unheld)}, which the case's own did; none is sold or checked"
        )
    own_trade = (
        np.zeros(0) if case.schedule.trade is None else case.schedule.trade.timeline(case.horizon).values
    )
    if np.nan_to_num(own_trade).any() and section.get("trade") is None:
        notes.append("the schedule has no trade, which the case's own had; none is counted")
    return notes


def _from_dataset(case: Case, dataset: Any, notes: list[str]) -> Section:
    if unknown := [str(name) for name in dataset.data_vars if name not in VARIABLES]:
        hint = suggestion(unknown[0], set(_MEANS) - set(dataset.data_vars))
        notes.append(f"the schedule's variables {listed(unknown)} are not known, and are not used.{hint}")
    if "instant" in dataset.coords and dataset.sizes["instant"] == dataset.sizes.get("time", 0) + 1:
        dataset = dataset.assign_coords(end=("time", dataset["instant"].values[1:]))
    elif "instant" in dataset.coords and "time" in dataset.dims and dataset["time"].dtype.kind == "M":
        following = np.searchsorted(dataset["instant"].values, dataset["time"].values, side="right")
        if (following < dataset.sizes["instant"]).all():
            dataset = dataset.assign_coords(end=("time", dataset["instant"].values[following]))
    section: Section = {}
    for key in (*_MEANS, "volume", "level"):
        if key not in dataset.data_vars or (key == "level" and "volume" in dataset):
            continue
        along = "instant" if key in _STATES else "time"
        named = _by_name(dataset[key], key, along)
        if key == "level":
            key, named = "volume", {name: _as_volume(case, name, levels) for name, levels in named.items()}
        section[key] = named
    if "trade" in dataset.data_vars:
        section["trade"] = dataset["trade"]
    if "reserve" in dataset.data_vars:
        if "product" not in dataset["reserve"].dims:
            raise InputError('"reserve" has the dimensions time, product and machine')
        section["reserve"] = {
            str(product): _by_name(dataset["reserve"].sel(product=product, drop=True), "reserve", "time")
            for product in dataset["product"].values
        }
    return section


def _by_name(array: Any, key: str, along: str) -> dict[str, Any]:
    others = [dim for dim in array.dims if dim != along]
    if len(others) != 1 or others[0] not in array.coords:
        raise InputError(
            f'"{key}" needs the dimension {along} and one of names, but has {listed(array.dims) or "none"}'
        )
    names = [
        name.decode() if isinstance(name, bytes) else str(name) for name in array[others[0]].values.tolist()
    ]
    if len(set(names)) < len(names):
        raise InputError(f'"{key}" has {listed({n for n in names if names.count(n) > 1})} twice')
    series = {name: array.isel({others[0]: position}, drop=True) for position, name in enumerate(names)}
    return {name: values for name, values in series.items() if values.notnull().any()}


def _as_volume(case: Case, name: str, levels: Any) -> Any:
    reservoir = case.watercourse.reservoirs.get(name)
    return levels.copy(data=reservoir.volume_at(levels.values) if reservoir else levels.values).assign_attrs(
        units="Mm3"
    )


def _with_times_apart(frame: Any) -> tuple[Any, Any]:
    """Return a DataFrame with its times as its index, and apart from it the rows' ends, if it has them."""
    if len(twice := frame.columns[frame.columns.duplicated()]):
        raise InputError(f'several columns are headed "{twice[0]}". Rename or remove all but one')
    if stamps := [header for header in frame.columns if str(header).casefold() == "time"]:
        frame = frame.set_index(stamps[0])
    if frame.index.dtype.kind not in "iu" and "end" in frame.columns and frame["end"].dtype.kind not in "iuf":
        return frame.drop(columns="end"), frame["end"]
    return frame, None


def _from_frame(case: Case, frame: Any, notes: list[str]) -> Section:
    frame, ends = _with_times_apart(frame)
    is_timed = frame.index.dtype.kind not in "iu"
    time = case.horizon
    require_plain_clock(time, frame)
    units = {header: split_unit(str(header))[1] for header in frame.columns}
    section: Section = {}
    for header, (key, name) in _meanings(case, units, notes).items():
        try:
            values = convert(frame[header].to_numpy(float), units[header] or _unit_of(key), _unit_of(key))
            values = as_floats(values)
            rows = (
                _rows(time, frame.index, ends, values, notes)
                if is_timed
                else PerPeriod(values).timeline(time)
            )
            if not _names_its_variable(str(header), key):
                _refuse_blanks(time, rows, f"{key}:{name}")
        except (ValueError, TypeError) as error:
            raise InputError(f'the column "{header}": {error}') from None
        _add_column(section, case, key, name, rows)
    return section


def _refuse_blanks(time: Time, rows: Timeline, full_heading: str) -> None:
    starts = rows.instants[rows.instants < time.last].clip(time.first)
    if len(blank := starts[np.isnan(rows.at(starts))]):
        raise ValueError(
            f"it has no value at {time.local(blank[0])}. Write 0 for a stop, or head the column "
            f'"{full_heading}" if a blank means "not scheduled"'
        )


def require_plain_clock(time: Time, frame: Any) -> None:
    """A frame's times are local, but one made from a result has lost the word that its own are UTC."""
    index = frame.index
    if not len(index) or getattr(index, "tz", "") is not None:
        return
    as_utc = int(index.min().timestamp())
    has_dimensions = index.name in ("time", "instant") and frame.columns.name is not None
    if (as_utc == time.first or has_dimensions) and in_zone(as_utc, time.zone).utcoffset():
        raise InputError(
            f"its times have no zone, so they count as {time.timezone}, but they seem to be in UTC as a "
            f'result\'s are. Say which: frame.tz_localize("UTC") or frame.tz_localize("{time.timezone}")'
        )


def _rows(time: Time, starts: Any, ends: Any, values: Floats, notes: list[str]) -> Timeline:
    """Give a frame's rows the lengths that they would have in a file."""
    stamps = np.array([time.instant(stamp) for stamp in starts])
    order = np.argsort(stamps)
    stamps, values = stamps[order], values[order]
    if not len(stamps) or not np.diff(stamps).all():
        raise ValueError("it needs at least one row, and no time twice")
    if ends is not None:
        intervals = with_stated_ends(stamps, np.array([time.instant(stamp) for stamp in ends])[order])
    elif np.array_equal(stamps, time.edges[:-1]):
        return Timeline(stamps, values)
    else:
        zone = named_zone(time.timezone)
        intervals, note = held(from_stamps(stamps, zone, has_clock=True, marks_ends=False), time.edges, zone)
        notes += [f"the schedule: {note}"] if note else []
    if gaps := gaps_in(Samples(intervals, values, order), np.ones(len(order), bool), time.first, time.last):
        raise ValueError(f"it has no value from {time.local(gaps[0].start)} to {time.local(gaps[0].end)}")
    return Timeline(stamps, values)


def _columns_of_file(
    case: Case, files: SeriesFiles, path: Path, notes: list[str]
) -> Iterator[tuple[str, dict[str, str], str, str]]:
    """Yield each column that is used: its heading, how to read it, and its variable and object."""
    specs = {
        header: {"file": str(path), "column": header}
        for header in files.columns({"file": str(path)}, folder=Path(), distinct=True)
    }
    timezone = case.horizon.timezone
    units = {
        header: files.stated_unit(spec, folder=Path(), timezone=timezone) for header, spec in specs.items()
    }
    for header, (key, name) in _meanings(case, units, notes).items():
        yield header, specs[header], key, name


def _from_table_file(case: Case, path: Path, notes: list[str]) -> Section:
    time, files = case.horizon, SeriesFiles()
    section: Section = {}
    problems: list[Problem] = []
    for header, spec, key, name in _columns_of_file(case, files, path, notes):
        try:
            rows = files.for_case(
                spec,
                folder=Path(),
                start=time.first,
                end=time.last,
                timezone=time.timezone,
                unit=_unit_of(key),
                blanks_allowed=_names_its_variable(header, key),
                uneven_held=True,
                edges=time.whole_edges,
            )
            _add_column(section, case, key, name, Timeline(*rows))
        except InputError as error:
            problems += error.problems
    if problems:
        raise InputError(problems)
    return section


def _add_column(section: Section, case: Case, key: str, name: str, rows: Timeline) -> None:
    """A state is claimed for the end of its row. Any other value holds over the row."""
    time, starts = case.horizon, rows.instants
    if key in _STATES:
        fills_horizon = len(starts) == 1 or np.array_equal(starts, time.edges[:-1])
        ends = np.r_[starts[1:], time.last if fills_horizon else max(2 * starts[-1] - starts[-2], time.last)]
        volumes = case.watercourse.reservoirs[name].volume_at(rows.values) if "level" in key else rows.values
        section.setdefault("volume", {}).setdefault(name, Sampled(ends, volumes))
    elif key == "trade":
        section[key] = Sampled(starts, rows.values, time.last)
    elif not np.isnan(rows.values).all():
        named = section.setdefault("reserve", {}) if key.startswith("reserve:") else section
        named.setdefault(key.removeprefix("reserve:"), {})[name] = Sampled(starts, rows.values, time.last)


def _unit_of(key: str) -> str:
    if key in _STATES:
        return VARIABLES[key.removeprefix("end_")].units
    return "MW" if key.startswith("reserve:") or key == "trade" else str(ENTRIES["schedule", key, "*"].unit)


def _meanings(case: Case, units: dict[Any, str | None], notes: list[str]) -> dict[Any, tuple[str, str]]:
    """Find the variable and the object of each column, which is headed "G1" or "discharge:G1"."""
    watercourse = case.watercourse
    pumping = [*watercourse.pumps, *(name for name, plant in watercourse.plants.items() if not plant.units)]
    keys = dict.fromkeys([*watercourse.units, *watercourse.plants], ("power", "discharge"))
    keys |= dict.fromkeys(pumping, ("pump_power", "pump_flow"))
    keys |= dict.fromkeys(watercourse.gates, ("gate_flow", "gate_flow"))
    folded = {name.casefold(): name for name in keys}
    named_by = dict.fromkeys((*_STATES, "spill"), tuple(watercourse.reservoirs))
    named_by |= dict.fromkeys(("tunnel_opening", "tunnel_flow"), tuple(watercourse.tunnels))
    meanings: dict[Any, tuple[str, str]] = {}
    unknown = []
    for header, unit in units.items():
        text = name_meant(from_text_cell(str(header)), keys)
        bare = text if text in keys else name_meant(split_unit(text.strip())[0], keys)
        key, _, name = bare.partition(":")
        name = name_meant(name, named_by.get(key, keys))
        if bare in keys or bare.casefold() in folded:
            name = bare if bare in keys else folded[bare.casefold()]
            key = "gate_opening" if name in watercourse.gates and unit == "%" else keys[name][_is_flow(unit)]
        elif bare.casefold() == "trade":
            key, name = "trade", "the position"
        elif key == "reserve" and ":" in name:
            product, _, name = name.partition(":")
            key, name = f"reserve:{name_meant(product, case.market.reserves)}", name_meant(name, keys)
        elif key in _STATES and name in watercourse.reservoirs:
            if not key.startswith("end_"):
                notes.append(f'a column "{key}:..." is taken as the state at the end of its row')
        elif key not in _MEANS:
            if key not in VARIABLES:
                unknown.append(bare)
            continue
        if (key, name) in meanings.values():
            raise InputError(f"two columns give the {key.replace('_', ' ')} of {name}")
        meanings[header] = key, name
    named = {name for _, name in meanings.values()}
    missing = [name for name in keys if name not in named and name not in watercourse.plants]
    hints = {name: _hint(name, missing, named) for name in unknown}
    if misspelt := [(name, hint) for name, hint in hints.items() if hint or not meanings]:
        raise InputError(
            Problem(f'the column "{name}" is no unit, pump or gate.{hint}') for name, hint in misspelt
        )
    if unknown:
        notes.append(f"the schedule's columns {listed(unknown)} name no unit, pump or gate, and are not used")
    return meanings


def _names_its_variable(header: str, key: str) -> bool:
    """Tell "power:G1" from "G1". A reserve's key goes on with a product, whose spaces may differ."""
    return key == "trade" or header.startswith(f"{key.partition(':')[0]}:")


def _hint(header: str, missing: list[str], named: set[str]) -> str:
    """Tell which object an unknown column is likely meant for, since to drop it would change the plan."""
    if (stem := re.sub(r"\.\d+$", "", header)) in named:  # As pandas renames a repeated heading.
        return f' Is it a second column for "{stem}"?'
    within = (name for name in missing if f" {name.casefold()} " in f" {header.casefold()} ")
    return suggestion(header, missing) or next((f' Did you mean "{name}"?' for name in within), "")


def _is_flow(unit: str | None) -> bool:
    try:
        return unit is not None and convert(np.ones(1), unit, "m3/s") is not None
    except ValueError:
        return False
