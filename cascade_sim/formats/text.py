"""Users' text files: read within a size limit and decoded as they were saved."""

import codecs
import re
import stat
import warnings
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path

from cascade_sim.errors import CaseWarning, InputError, Problem, suggestion

# UTF-32 comes first because its little-endian mark begins with that of UTF-16.
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_USUAL_CODE_PAGE = "cp1252"
_OTHER_CODE_PAGES = ("cp850", "mac-roman")  # Excel's "CSV (MS-DOS)" and "CSV (Macintosh)"
_USUAL_LETTERS = frozenset("æøåäöüéèêáàâíóòôúñçßðþÆØÅÄÖÜÉÐÞ€£³²°µ\xa0\u2013")
_SIGNATURES = (
    (b"PK\x03\x04", "a zip archive or a workbook"),
    (b"\xd0\xcf\x11\xe0", "an Office document"),
    (b"\x1f\x8b", "a gzip archive"),
    (b"%PDF", "a PDF document"),
    (b"\x89HDF", "a netCDF file"),
)
_CONTROL_CHARACTER = re.compile(r"[\x00-\x08\x0e-\x1a\x1c-\x1f]")
# Spreadsheets skip leading blanks, and some take the full-width signs for the plain ones.
_FORMULA_START = re.compile(r"'*(?:[\t\r\n]|\s*[=+\-@\uff1d\uff0b\uff0d\uff20])")


_reads: ContextVar[list[Path] | None] = ContextVar("reads", default=None)


@contextmanager
def noting_reads() -> Iterator[list[Path]]:
    """List the files that are read, so that none of them need be written over."""
    token = _reads.set(paths := list[Path]())
    try:
        yield paths
    finally:
        _reads.reset(token)


def read_text(path: Path, *, max_bytes: int, encoding: str | None = None) -> str:
    """Return a file's text, with every kind of line ending turned into a newline."""
    return decode(read_bytes(path, max_bytes=max_bytes), str(path), encoding)[0]


def read_bytes(path: Path, *, max_bytes: int) -> bytes:
    """Return a file's content, refusing one that is too large before reading it."""
    if (noted := _reads.get()) is not None:
        noted.append(path)
    try:
        status = path.stat()
        if stat.S_ISDIR(status.st_mode):
            cause = "this is a folder, not a file"
        elif not stat.S_ISREG(status.st_mode):
            cause = "this is not an ordinary file"
        elif status.st_size > max_bytes:
            cause = f"the file is {megabytes(status.st_size)}, and the limit is {megabytes(max_bytes)}"
        else:
            return path.read_bytes()
    except (FileNotFoundError, NotADirectoryError):
        cause = _why_missing(path)
    except PermissionError:
        cause = "there is no permission to read the file. If it is open in another program, close it"
    except (OSError, ValueError) as error:
        cause = f"the file cannot be read: {getattr(error, 'strerror', None) or error}"
    raise InputError(Problem(cause, file=str(path)))


def decode(content: bytes, file: str, encoding: str | None = None) -> tuple[str, str]:
    """Return the text and the name of its encoding. A byte-order mark outranks `encoding`."""
    for signature, kind in _SIGNATURES:
        if content.startswith(signature):
            raise InputError(Problem(f"this is {kind}, not a text file", file=file))
    marked = next((name for mark, name in _BYTE_ORDER_MARKS if content.startswith(mark)), None)
    stated = marked or encoding or _unmarked_utf16(content)
    used = stated or "utf-8"
    try:
        text = content.decode(used)
    except LookupError:
        cause = f'there is no encoding "{encoding}". Usual ones are utf-8, utf-16 and cp1252'
        raise InputError(Problem(cause, file=file)) from None
    except UnicodeError as error:
        if stated or _has_utf8_letters(content):
            line = content.count(b"\n", 0, getattr(error, "start", 0)) + 1
            cause = f"the text is not valid {used.upper()} here: the file is damaged or mixes encodings"
            raise InputError(Problem(f"{cause}. Save it again as UTF-8", file=file, line=line)) from None
        used = _likeliest_code_page(content)
        text = content.decode(used, errors="replace")
    # Files joined end to end keep their marks, and DOS programs end theirs with Ctrl-Z.
    text = text.replace("\ufeff", "").rstrip("\x1a\x00")
    if "\r" in text:
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    if control := _CONTROL_CHARACTER.search(text):
        cause = f"this is not a text file: it holds the control character {ord(control[0]):#04x}"
        raise InputError(Problem(cause, file=file, line=text.count("\n", 0, control.start()) + 1))
    if not stated and used != "utf-8":
        _warn_of_unusual_letters(text, file, used)
    return text, used


def as_text_cell(text: str) -> str:
    """Make text safe in a CSV cell, where a spreadsheet would run `=...` as a formula."""
    return f"'{text}" if _FORMULA_START.match(text) else text


def from_text_cell(cell: str) -> str:
    """Undo `as_text_cell`."""
    return cell[1:] if cell.startswith("'") and _FORMULA_START.match(cell) else cell


def name_meant(heading: str, names: Collection[str]) -> str:
    """Return the one name that a heading stands for, or else the heading.

    A table's headings lose the spaces at their ends, and doubled ones, which a name may have.
    """
    if heading in names:
        return heading
    alike = [name for name in names if name.split() == heading.split()]
    return alike[0] if len(alike) == 1 else heading


def megabytes(size: int) -> str:
    return f"{size / 1e6:,.1f} MB".replace(".0 ", " ") if size >= 100_000 else f"{size:,} bytes"


def _why_missing(path: Path) -> str:
    try:
        neighbours = [entry.name for entry in path.parent.iterdir()]
    except OSError:
        return f'there is no such file, nor a folder "{path.parent}"'
    return f"there is no such file.{suggestion(path.name, neighbours)}"


def _unmarked_utf16(content: bytes) -> str | None:
    """Latin text in UTF-16 has a zero in every other byte."""
    head = content[:2000]
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if max(even, odd) <= len(head) / 4 or min(even, odd) > len(head) / 20:
        return None
    return "utf-16-le" if odd > even else "utf-16-be"


def _has_utf8_letters(content: bytes) -> bool:
    return not _USUAL_LETTERS.isdisjoint(content.decode("utf-8", errors="ignore"))


def _likeliest_code_page(content: bytes) -> str:
    high = content[:1_000_000].translate(None, bytes(range(128)))

    def usual_letters(code_page: str) -> int:
        return sum(letter in _USUAL_LETTERS for letter in high.decode(code_page, errors="replace"))

    rival = max(_OTHER_CODE_PAGES, key=usual_letters)
    return (
        rival if usual_letters(rival) == len(high) > 2 * usual_letters(_USUAL_CODE_PAGE) else _USUAL_CODE_PAGE
    )


def _warn_of_unusual_letters(text: str, file: str, code_page: str) -> None:
    """A file does not name its code page, so show the user a word that may have come out wrong."""
    expected = (
        "".join(_USUAL_LETTERS) + "\u2014\u2018\u2019\u201c\u201d" if code_page == _USUAL_CODE_PAGE else ""
    )
    if unusual := re.search(rf"[^\x00-\x7f{expected}]", text):
        around = text[max(unusual.start() - 8, 0) : unusual.end() + 8].replace("\n", " ").strip()
        message = f'{file} is not UTF-8 and was read as {code_page}, which gives "{around}"'
        warnings.warn(f"{message}. If that is wrong, save the file as UTF-8", CaseWarning, stacklevel=2)
