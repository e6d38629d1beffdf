"""SHOP's ASCII format, read into the shape of its YAML so that one translation serves both."""

from collections.abc import Callable

from cascade_sim.errors import InputError, Problem
from cascade_sim.formats.shop import ascii_cuts
from cascade_sim.formats.shop.ascii_document import AsciiDocument
from cascade_sim.formats.shop.ascii_objects import kind_of, read_object, unit_name
from cascade_sim.formats.shop.ascii_rows import (
    Block,
    Parsed,
    RowFault,
    blocks_in,
    is_series_header,
    parse_curve,
    parse_series,
    parse_value,
)
from cascade_sim.formats.shop.horizon import SECONDS_IN
from cascade_sim.formats.shop.source import SETTINGS, WHOLE_AREA
from cascade_sim.formats.shop.values import AsciiSeries
from cascade_sim.formats.yaml_text import Document
from cascade_sim.model.base import shown


def parse_ascii(text: str, file: str) -> Document:
    document, problems = AsciiDocument(file), []
    for block in blocks_in(text, file):
        try:
            _READERS.get(block.keyword, read_object)(document, block)
        except RowFault as fault:
            problems.append(Problem(str(fault), (" ".join(block.header.words)[:80],), file, fault.line))
    if problems:
        raise InputError(problems)
    return Document(file, document.content, document.lines)


def _read_optimization(document: AsciiDocument, block: Block) -> None:
    header = block.header
    subject = header.expect(2, None, "OPTIMIZATION time")[1].lower()
    if subject == "time":
        row = block.row(0, "the start and the end")
        row.expect(2, 2, "the start and the end")
        for position, key in enumerate(("starttime", "endtime")):
            document.put(("time", key), Parsed(row.stamp(position)), row)
        block.end_at(1)
    elif subject == "time_resolution" or (not subject[0].isalpha() and block.rows):
        first = block.row(0, "the series of time steps")
        resolution = parse_series(block.rows)
        unit, label = (word.lower().removesuffix("s") for word in (first.words[3], resolution.unit))
        if label in SECONDS_IN and label != unit:
            raise first.fault(f"the steps may be counted in {unit}s or in {label}s; give both units alike")
        document.put(("time", "timeunit"), Parsed(unit), first)
        document.put(("time", "timeresolution"), resolution, first)
    elif subject[0].isalpha():
        document.put(("model", SETTINGS, SETTINGS, subject), parse_value(block), header)


def _read_connection(document: AsciiDocument, block: Block) -> None:
    header = block.header
    _, kinds, *names = header.expect(4, 6, "CONNECT, two types as in RESERVOIR/PLANT, and two names")
    if kinds.count("/") != 1:
        raise header.fault(f"expected two types as in RESERVOIR/PLANT, found {shown(kinds)}")
    connection = {}
    for end, kind in zip(("from", "to"), map(kind_of, kinds.split("/")), strict=True):
        if kind in ("bypass", "spill"):
            connection["connection_type"], kind = f"connection_{kind}" if end == "to" else "", "gate"
        if kind in ("generator", "pump") and len(names) > 1 + (end == "from"):
            name, names = unit_name(document, kind, names[:2], header), names[2:]
        else:
            name, *names = names
        connection |= {end: name, f"{end}_type": kind}
    if names:
        raise header.fault(f"expected two names without spaces, found {shown(' '.join(header.words[2:]))}")
    document.connect(connection, header)
    block.end_at(0)


def _read_starts(document: AsciiDocument, block: Block) -> None:
    unit = [*block.header.expect(2, 3, "STARTRES, a count, and METER or MM3"), "MM3"][2].upper()
    if unit not in ("METER", "MM3"):
        raise block.header.fault(f"expected METER or MM3, found {shown(unit)}")
    given, overruled = ("start_head", "start_vol") if unit == "METER" else ("start_vol", "start_head")
    for row in block.rows:
        name = row.expect(2, 2, "a reservoir and its start value")[0]
        document.set("reservoir", name, row, **{given: row.number(1), overruled: None})


def _read_initial_states(document: AsciiDocument, block: Block) -> None:
    for row in block.rows:
        plant, kind, number, _ = row.expect(4, 4, "a plant, GENERATOR or PUMP, a number and a state")
        if kind.lower() not in ("generator", "pump"):
            raise row.fault(f"expected GENERATOR or PUMP, found {shown(kind)}")
        name = unit_name(document, kind.lower(), [plant, number], row)
        document.set(kind.lower(), name, row, initial_state=row.number(3))


def _read_lost_spill(document: AsciiDocument, block: Block) -> None:
    for row in block.rows:
        document.set("reservoir", row.expect(1, 1, "a reservoir")[0], row, lose_spill=1)


def _read_market(document: AsciiDocument, block: Block) -> None:
    """Read an area's curves of MW against price, where sales are negative, as prices and capacities."""
    area = block.header.expect(2, None, "MARKET and its area's number")[1]
    if not area.isdigit():
        return read_object(document, block)
    block.row(0, "the number of curves").numbers(1, "the number of curves")
    block.row(1, "the first curve's time").expect(1, 1, "the first curve's time")
    starts = [position for position, row in enumerate(block.rows) if position and len(row.words) == 1]
    terms = {key: AsciiSeries() for key in ("sale_price", "buy_price", "max_sale", "max_buy", "price_steps")}
    for start, end in zip(starts, [*starts[1:], len(block.rows)], strict=True):
        stamp = block.rows[start].stamp(0)
        if end == start + 1:
            raise block.rows[start].fault("a curve must follow this time")
        curve = parse_curve(block.rows[start + 1 : end]).value[0]
        points = list(zip(curve["x"], curve["y"], strict=True))
        sales, purchases = [p for p in points if p[0] < 0], [p for p in points if p[0] > 0]
        terms["sale_price"][stamp] = str(max(sales)[1]) if sales else "NaN"
        terms["buy_price"][stamp] = str(min(purchases)[1]) if purchases else "NaN"
        terms["max_sale"][stamp] = str(-min(sales)[0] if sales else 0)
        terms["max_buy"][stamp] = str(max(purchases)[0] if purchases else 0)
        terms["price_steps"][stamp] = str(int(max(len(sales), len(purchases)) > 1))
    document.set("market", area, block.header, prod_area=area, **terms)
    return None


def _read_loads(document: AsciiDocument, block: Block) -> None:
    """One series follows for each area."""
    starts = [position for position, row in enumerate(block.rows) if not position or is_series_header(row)]
    for area, (start, end) in enumerate(zip(starts, [*starts[1:], None], strict=False), start=1):
        load = parse_series(block.rows[start:end])
        document.put(("model", "market", f"area {area}", "load"), load, block.rows[start])
        document.set("market", f"area {area}", block.rows[start], prod_area=str(area), **{WHOLE_AREA: 1})


def _read_unsupported(document: AsciiDocument, block: Block) -> None:
    """Keep only the name, for the note that says it was left out."""
    name = block.header.expect(2, None, f"a name after {block.keyword}")[-1]
    if block.keyword == "PLANT_OUTLET":
        # A header that is misspelt must not vanish with this block.
        for row in block.rows:
            row.number(0)
    elif not block.is_closed:
        raise block.header.fault("/MULTI_OBJECT_DATA must close this block")
    document.set(block.keyword.lower(), name, block.header)


_READERS: dict[str, Callable[[AsciiDocument, Block], None]] = {
    "OPTIMIZATION": _read_optimization,
    "GLOBAL_SETTINGS": _read_optimization,
    "CONNECT": _read_connection,
    "STARTRES": _read_starts,
    "INITIAL_STATE": _read_initial_states,
    "LOSE_SPILL": _read_lost_spill,
    "MARKET": _read_market,
    "NETWORK": _read_loads,
    "SIZE": lambda _, block: block.end_at(1),
    "PLANT_OUTLET": _read_unsupported,
    "MULTI_OBJECT_DATA": _read_unsupported,
    "NAMELIST": ascii_cuts.read_names,
    "NAMELIST_ICC": ascii_cuts.read_names,
    "CUTORDER": ascii_cuts.read_order,
    "SHOP_WATER_VALUES": ascii_cuts.read_cuts,
    "SHOP_EXT_WATER_VALUES": ascii_cuts.read_cuts_by_price,
}
