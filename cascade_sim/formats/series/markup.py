"""HTML tables and Excel's XML format of 2003, both of which web sites hand out as .xls."""

from html.parser import HTMLParser

from cascade_sim.errors import InputError, Problem
from cascade_sim.formats.series.grid import Grid

_WIDEST_SPAN = 1000
_TAGS = {"tr": "row", "td": "cell", "th": "cell"}
_LINE_ENDS = ("p", "div", "caption", "h1", "h2", "h3", "h4", "title")


def markup_grids(text: str, file: str, encoding: str) -> list[Grid]:
    parser = _Tables()
    # The parser gives up at a marked section that it does not know, and none of them holds cells.
    parser.feed(text.replace("<![CDATA[", "").replace("]]>", "").replace("<![", "<!"))
    parser.close()
    parser.end_table()
    if not parser.tables:
        cause = "this is a web page or XML with no table in it. Download the series as CSV or xlsx"
        raise InputError(Problem(cause, file=file))
    return [
        Grid(file, "HTML table", rows, lines, encoding, sheet=str(number))
        for number, (rows, lines) in enumerate(parser.tables, 1)
    ]


class _Tables(HTMLParser):
    """Text before a table becomes its title rows. A cell that spans rows is repeated in each."""

    def __init__(self) -> None:
        super().__init__()
        self.tables: list[tuple[list[list[str]], list[int]]] = []
        self.rows: list[list[str]] = []
        self.lines: list[int] = []
        self.text: list[str] = []
        self.span: tuple[int, int] | None = None
        self.hanging: dict[int, tuple[str, int]] = {}
        self.has_cells = self.in_code = False

    def handle_starttag(self, tag: str, attrs: list[tuple[str, str | None]]) -> None:
        tag = _TAGS.get(tag, tag)
        self.in_code = tag in ("script", "style")
        if tag == "br":
            self.text.append(" ")
        elif tag in ("row", "table"):
            self.end_text()
            self.take_hanging()
            self.add_row([])
        elif tag == "cell" and self.rows:
            self.end_text()
            self.take_hanging()
            counts = {
                key: min(int(n), _WIDEST_SPAN) for key, n in attrs if n and n.isdecimal() and len(n) < 9
            }
            self.rows[-1] += [""] * (counts.get("ss:index", 0) - 1 - len(self.rows[-1]))
            self.span = counts.get("colspan", counts.get("ss:mergeacross", 0) + 1), counts.get("rowspan", 1)

    def handle_endtag(self, tag: str) -> None:
        self.in_code = False
        if tag == "table":
            self.end_table()
        elif _TAGS.get(tag, tag) in ("cell", "row") or (tag in _LINE_ENDS and self.span is None):
            self.end_text()

    def handle_data(self, data: str) -> None:
        if not self.in_code:
            self.text.append(data)

    def add_row(self, row: list[str]) -> None:
        self.rows.append(row)
        self.lines.append(self.getpos()[0])

    def take_hanging(self) -> None:
        while self.rows and (column := len(self.rows[-1])) in self.hanging:
            text, left = self.hanging.pop(column)
            self.rows[-1].append(text)
            if left > 1:
                self.hanging[column] = text, left - 1

    def end_text(self) -> None:
        text, self.text = " ".join("".join(self.text).split()), []
        if self.span:
            (across, down), row = self.span, self.rows[-1]
            for cell in [text, *[""] * (across - 1)]:
                if down > 1:
                    self.hanging[len(row)] = cell, down - 1
                row.append(cell)
            self.span, self.has_cells = None, True
        elif text and not self.has_cells:
            self.add_row([text])

    def end_table(self) -> None:
        self.end_text()
        self.take_hanging()
        if self.has_cells:
            self.tables.append((self.rows, self.lines))
            self.rows, self.lines, self.hanging, self.has_cells = [], [], {}, False
