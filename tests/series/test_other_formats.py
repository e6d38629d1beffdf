"""Workbooks, HTML tables and netCDF, written by other libraries than those that read them."""

from datetime import date, datetime, time, timedelta

import numpy as np
import openpyxl
import pytest
import xarray as xr

from cascade_sim.errors import CaseWarning, InputError
from cascade_sim.formats.series import read_series

HOURS = [datetime(2026, 1, 13, hour) for hour in range(3)]
HOURS_IN_UTC = ["2026-01-12 23:00", "2026-01-13 00:00", "2026-01-13 01:00"]
VALUES = [1.234, 987, 2.5]


@pytest.fixture
def workbook(tmp_path):
    def workbook(**sheets):
        book = openpyxl.Workbook()
        book.remove(book.active)
        for name, rows in sheets.items():
            sheet = book.create_sheet(name)
            for row in rows:
                sheet.append(row)
        book.save(tmp_path / "book.xlsx")
        return (tmp_path / "book.xlsx").read_bytes()

    return workbook


def sheet(heading, values=VALUES):
    return [["time", heading], *zip(HOURS, values, strict=True)]


@pytest.mark.parametrize(
    "rows",
    [
        sheet("Q"),
        sheet("Q", [1.234, "987", "2,5"]),
        [[], [None, "Inflow"], [], *([None, *row] for row in sheet("Q")), [None, "Sum", 990.734]],
        [["Date", "Time", "Q"], *([date(2026, 1, 13), time(hour), VALUES[hour]] for hour in range(3))],
        [["time", "Q"], *([at - timedelta(milliseconds=3), q] for at, q in zip(HOURS, VALUES, strict=True))],
        [["time,Q"], *([f"{at},{q}"] for at, q in zip(HOURS, VALUES, strict=True))],
    ],
    ids=[
        "plain",
        "numbers as text",
        "off the corner",
        "date and time",
        "drifting times",
        "text in one column",
    ],
)
def test_workbook(read, workbook, utc, rows):
    series = read(workbook(Notes=[["Made up"], ["Version", 2]], Data=rows))
    assert (utc(series.time), series.values.tolist()) == (HOURS_IN_UTC, VALUES)


def test_choosing_a_sheet(read, workbook):
    content = workbook(Dry=sheet("Q", [1, 1, 1]), Wet=sheet("Q", [9, 9, 9]), Prices=sheet("NO2"))
    assert read(content, "NO2").values.tolist() == VALUES
    assert read(content, "Q", sheet="wet").values[0] == 9
    with pytest.raises(InputError, match=r'"Dry" and "Wet".* option sheet'):
        read(content, "Q")
    with pytest.raises(InputError, match='Did you mean "Prices"'):
        read(content, sheet="Price")


def test_a_faulty_sheet_is_not_passed_over_in_silence(read, workbook):
    faulty = [["time", "Q"], *([f"2026-01-{day}", 1] for day in (13, "1x", 15))]
    with pytest.warns(CaseWarning, match='sheet "New".*"2026-01-1x"'):
        read(workbook(New=faulty, Old=sheet("Q")))


@pytest.mark.parametrize("cell", ["#N/A", "=B2*2"])
def test_a_cell_with_no_result_is_not_a_blank_in_a_schedule(in_case, workbook, cell):
    with pytest.raises(InputError, match=r'line 3: on sheet "Plan".* no value'):
        in_case(
            workbook(Plan=sheet("G1", [1, cell, 3])), "2026-01-13", "2026-01-13 03:00", blanks_allowed=True
        )


def test_a_stray_cell_in_the_far_corner(tmp_path):
    book = openpyxl.Workbook()
    book.active["A1"], book.active["XFD1048576"] = "time", 1
    book.save(tmp_path / "far.xlsx")
    with pytest.raises(InputError, match="XFD1048576"):
        read_series(tmp_path / "far.xlsx")


HTML = """<!DOCTYPE html><html><style>td {color: red}</style><h1>Prices in NOK/MWh</h1>
<table><tr><th>Date<th>Hours<th>Troms&oslash;
<tr><td rowspan="3">13.01.2026<td>00&nbsp;-&nbsp;01<td><b>1,234</b>
<tr><td>01 - 02<td>987
<tr><td>02 - 03<td>2,5</table></html>"""
EXCEL_XML = (
    '<?xml version="1.0"?><Workbook><Worksheet ss:Name="A"><Table>'
    "<Row><Cell><Data>time</Data></Cell><Cell><Data>other</Data></Cell>"
    "<Cell><Data>Tromsø NOK/MWh</Data></Cell></Row>"
    + "".join(
        f'<Row><Cell><Data>{at:%FT%T}.000</Data></Cell><Cell ss:Index="3"><Data>{value}</Data></Cell></Row>'
        for at, value in zip(HOURS, VALUES, strict=True)
    )
    + "</Table></Worksheet></Workbook>"
)


@pytest.mark.parametrize("content", [HTML, EXCEL_XML], ids=["HTML", "XML"])
def test_markup_named_xls(write, utc, content):
    series = read_series(write(content, "prices.xls"), "Tromsø", "Europe/Oslo")
    assert (utc(series.time), series.values.tolist(), series.units) == (HOURS_IN_UTC, VALUES, "NOK/MWh")


def test_a_web_page_saved_in_place_of_the_download(read):
    with pytest.raises(InputError, match="web page"):
        read("<html><body>Please log in</body></html>")


@pytest.mark.parametrize("version", ["NETCDF4", "NETCDF3_CLASSIC"])
def test_netcdf(tmp_path, utc, version):
    times = np.array(HOURS_IN_UTC, "datetime64[ns]")
    dataset = xr.Dataset(
        {
            "inflow": (("lake", "time"), [[0, 0, 0], VALUES], {"units": "m3 s-1"}),
            "volume": ("instant", [5, np.nan], {"units": "Mm3"}),
        },
        {"time": times, "instant": times[:2], "lake": ["Upper", "Røssvatn"]},
    )
    dataset.to_netcdf(tmp_path / "a.nc", format=version)
    series = read_series(tmp_path / "a.nc", "Røssvatn")
    assert (utc(series.time), series.values.tolist(), series.units) == (HOURS_IN_UTC, VALUES, "m3 s-1")
    assert read_series(tmp_path / "a.nc", "volume").count() == 1
    with pytest.raises(InputError, match='"inflow:Upper" and "inflow:Røssvatn"'):
        read_series(tmp_path / "a.nc", "inflow")


def test_a_series_saved_as_netcdf_keeps_its_intervals(read, tmp_path):
    series = read("time,Q (l/s)\n2025-07-01 11:00Z,1\n2025-07-02 11:00Z,2\n2025-07-04 11:00Z,4\n")
    series.to_netcdf(tmp_path / "a.nc")
    again = read_series(tmp_path / "a.nc")
    assert np.array_equal(again.time, series.start) and np.array_equal(again.end, series.end)
    assert (again.values.tolist(), again.units) == ([1, 2, 4], "l/s")
