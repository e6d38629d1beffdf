"""Workbooks: xlsx, xls, xlsb and ods."""

import io
import re
import zipfile
import zlib
from dataclasses import replace
from datetime import datetime, time, timedelta
from xml.etree import ElementTree

from python_calamine import CalamineError, CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

from cascade_sim.errors import InputError, Problem
from cascade_sim.formats.series.delimited import delimited_grid
from cascade_sim.formats.series.grid import Grid, number_cell
from cascade_sim.formats.text import megabytes

LARGEST_UNPACKED = 1_000_000_000
MOST_CELLS = 50_000_000

_DAMAGE = (
    CalamineError,
    zipfile.BadZipFile,
    zlib.error,
    SyntaxError,
    LookupError,
    OSError,
    EOFError,
    RuntimeError,
    ValueError,
)
_CELL_PLACE = rb'r="([A-Z]{1,3})(\d+)"'
_ERROR_CELL = re.compile(rb"<c " + _CELL_PLACE + rb'[^>]*t="e"')
_UNCALCULATED_CELL = re.compile(
    rb"<c " + _CELL_PLACE + rb'(?![^>]*t="str")[^>]*><f[^<]*</f>(?:<v ?/>|<v></v>)?</c>'
)


def workbook_grids(content: bytes, file: str) -> list[Grid]:
    try:
        faults = _faulty_cells(content, file)
        book = CalamineWorkbook.from_filelike(io.BytesIO(content))
        return [
            _grid(
                book, sheet.name, sheet.visible != SheetVisibleEnum.Visible, faults.get(sheet.name, []), file
            )
            for sheet in book.sheets_metadata
            if sheet.typ == SheetTypeEnum.WorkSheet
        ]
    except InputError:
        raise
    except _DAMAGE:
        cause = (
            "this cannot be opened as a workbook: it is damaged, has a password, or is an archive to unpack"
        )
        raise InputError(Problem(cause, file=file)) from None


def _grid(
    book: CalamineWorkbook, name: str, hidden: bool, faults: list[tuple[int, int, str]], file: str
) -> Grid:
    stored = book.get_sheet_by_name(name).to_python(skip_empty_area=False)
    rows = [[_text(cell) for cell in row] for row in stored]
    for row, column, text in faults:
        rows += [[] for _ in range(row + 1 - len(rows))]
        rows[row] += [""] * (column + 1 - len(rows[row]))
        rows[row][column] = text
    if rows and not any(any(row[1:]) for row in rows):
        # A text file opened with the wrong separator has each line in the first cell.
        lines = "\n".join("".join(row).replace("\n", " ") for row in rows)
        return replace(delimited_grid(lines, file, None), kind="workbook", sheet=name, hidden=hidden)
    return Grid(file, "workbook", rows, range(1, len(rows) + 1), sheet=name, hidden=hidden, typed=True)


def _text(cell: object) -> str:
    if isinstance(cell, float):
        return number_cell(cell)
    if isinstance(cell, datetime):
        # Times are stored as fractions of a day, and filling down lets them drift by milliseconds.
        return (cell + timedelta(milliseconds=500)).isoformat(" ", "seconds")
    if isinstance(cell, time):
        cell = datetime.combine(datetime.min, cell) - datetime.min
    if isinstance(cell, timedelta):
        minutes, seconds = divmod(round(cell.total_seconds()), 60)
        return f"{minutes // 60:02}:{minutes % 60:02}:{seconds:02}"
    return str(cell)


def _faulty_cells(content: bytes, file: str) -> dict[str, list[tuple[int, int, str]]]:
    """Find errors and formulas with no result. Calamine gives them as empty, which a schedule accepts."""
    if not zipfile.is_zipfile(io.BytesIO(content)):
        return {}
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        if (size := sum(entry.file_size for entry in archive.infolist())) > LARGEST_UNPACKED:
            cause = f"it unpacks to {megabytes(size)}, and the limit is {megabytes(LARGEST_UNPACKED)}"
            raise InputError(Problem(cause, file=file))
        if "xl/workbook.xml" not in archive.namelist():
            return {}
        links = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
        targets = {link.get("Id"): link.get("Target", "") for link in links}
        faults = {}
        for sheet in ElementTree.fromstring(archive.read("xl/workbook.xml")).iterfind(".//{*}sheet"):
            target = targets[next((value for key, value in sheet.items() if key.endswith("}id")), None)]
            xml = archive.read(target[1:] if target.startswith("/") else f"xl/{target}")
            faults[sheet.get("name", "")] = _faults_in(xml, file)
        return faults


def _faults_in(xml: bytes, file: str) -> list[tuple[int, int, str]]:
    # Calamine lays out every cell up to the farthest, so one stray cell in a corner could use all memory.
    if extent := re.search(rb'<dimension ref="\w+:([A-Z]{1,3})(\d+)"', xml[:5000]):
        row, column = _position(extent)
        if (row + 1) * (column + 1) > MOST_CELLS:
            corner = (extent[1] + extent[2]).decode()
            cause = f"a sheet reaches to cell {corner}. Copy the table alone into a new workbook"
            raise InputError(Problem(cause, file=file))
    kinds = (
        (b't="e"', _ERROR_CELL, "#ERROR!"),
        (b"</f>", _UNCALCULATED_CELL, "a formula with no saved result"),
    )
    return [
        (*_position(cell), text) for sign, kind, text in kinds if sign in xml for cell in kind.finditer(xml)
    ]


def _position(cell: re.Match[bytes]) -> tuple[int, int]:
    column = sum((letter - ord("A") + 1) * 26**place for place, letter in enumerate(reversed(cell[1])))
    return int(cell[2]) - 1, column - 1
