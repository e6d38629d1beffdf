"""The `series` command: show how a file of prices, inflows or schedules is understood."""

import argparse
import json
from collections.abc import Iterator, Mapping
from typing import Any

from cascade_sim.errors import InputError, counted, listed

_OPTIONS = {
    "column": ("NAME", "the column's heading, or a part that only one heading has"),
    "timezone": ("ZONE", "the zone of times for which the file names none, as in Europe/Oslo or UTC+1"),
    "unit": ("UNIT", "the unit that the values are in, where the file does not say"),
    "fill": ("HOW", "give values to gaps: previous, linear or a number"),
    "sheet": ("NAME", "the sheet of a workbook"),
    "time_column": ("NAME", "the column of times, where several could be meant"),
    "stamped_at": ("start|end", "whether a row's time is the start or the end of its interval"),
    "date_order": ("dmy|mdy|ymd", "how to read a date such as 01/02/2026"),
    "decimal": ("point|comma", "how to read a number such as 1,234"),
    "missing": ("NUMBER", "the number that stands for no value, or none"),
}
_SEPARATORS = {",": "commas", ";": "semicolons", "\t": "tabs", " ": "spaces"}
_ZONE_ORIGINS = {
    "heading": "from the heading",
    "title": "from the lines above the table",
    "cells": "from the rows",
    "option": "from --timezone",
    "clock changes": "from the clock changes in the rows",
    "assumed": "assumed, since the file names none; in a case, the case's zone",
}
_MOST_GAPS_SHOWN = 5


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "file", metavar="FILE", help="a text table, a workbook, an HTML table or a netCDF file"
    )
    for name, (value, meaning) in _OPTIONS.items():
        parser.add_argument(f"--{name.replace('_', '-')}", metavar=value, help=meaning)
        if "_" in name:
            # Messages spell an option as a case file does.
            parser.add_argument(f"--{name}", help=argparse.SUPPRESS)
    parser.add_argument(
        "--where", action="append", metavar="COLUMN=VALUE", help="keep the rows with this cell; repeatable"
    )


def run(arguments: argparse.Namespace) -> int:
    from cascade_sim.formats.series import describe_series

    options = {name: getattr(arguments, name) for name in _OPTIONS}
    account = describe_series(arguments.file, options | {"where": dict(map(_filter, arguments.where or []))})
    if arguments.json:
        print(json.dumps(account))
    else:
        print(account["file"], *(f"  {label:<11} {text}" for label, text in _lines(account)), sep="\n")
    return 0


def _filter(typed: str) -> tuple[str, str]:
    column, sign, value = typed.partition("=") if "=" in typed else typed.strip("{}").partition(":")
    if not sign:
        raise InputError(f'--where takes a column and a value, as in Area=NO2, not "{typed}"')
    return column, value


def _lines(account: Mapping[str, Any]) -> Iterator[tuple[str, str]]:
    separator = account["separator"]
    form = [
        account["kind"],
        account["sheet"] and f'sheet "{account["sheet"]}"',
        account["encoding"],
        separator and f"separated by {_SEPARATORS.get(separator, separator)}",
        account["decimal"] and f"decimal {account['decimal']}",
    ]
    yield "format", ", ".join(filter(None, form))
    if account["kind"] != "netCDF":
        header = f"on line {account['header_line']}" if account["header_line"] else "none"
        yield "header", "{}; data on lines {} to {}".format(header, *account["data_lines"])
    yield "column", f'"{account["column"]}"'
    if others := [f'"{name}"' for name in account["columns"] if name != account["column"]]:
        yield "not shown", listed(others)
    yield "unit", account["unit"] or "not stated; a case takes the values as in its own unit"
    names = listed([f'"{name}"' for name in account["time_columns"]])
    yield "time", f"{account['time_form']}, in {names}"
    if account["first"]:
        yield from _timing(account)
    yield "values", "{count:,}; mean {mean:.6g}, least {min:.6g}, greatest {max:.6g}".format(**account)


def _timing(account: Mapping[str, Any]) -> Iterator[tuple[str, str]]:
    origin = _ZONE_ORIGINS.get(account["timezone_from"])
    yield "zone", f"{account['timezone']}, {origin}" if origin else "each row gives its offset from UTC"
    yield "resolution", listed(account["resolution"])
    yield "from, to", f"{account['first']} to {account['last']} (UTC)"
    gaps = account["gaps"]
    yield "gaps", counted(len(gaps), "gap") if gaps else "none"
    for gap in gaps[:_MOST_GAPS_SHOWN]:
        yield "", f"{gap['start']} to {gap['end']}"
    if len(gaps) > _MOST_GAPS_SHOWN:
        yield "", "..."
