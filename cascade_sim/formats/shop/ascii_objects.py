"""ASCII blocks about one object: its row of fixed fields, or one attribute."""

from cascade_sim.formats.shop.ascii_document import AsciiDocument
from cascade_sim.formats.shop.ascii_rows import Block, Row, parse_value
from cascade_sim.formats.shop.source import POSITION

# SHOP's own names for numbered units: Plant_G1, Plant_P1 and Plant_G1_N1.
_UNIT_LETTERS = {"generator": "G", "pump": "P", "needle_combination": "GN"}

# "-" is a field that means nothing here. Those after "|" may be left out.
_FIELDS = {
    "reservoir": "- - - max_vol lrl hrl",
    "generator": "- - penstock p_nom p_min p_max | startcost_const",
    "pelton": "- - penstock startcost_const num_needle_comb",
    "needle_combination": "- - p_nom p_min p_max",
    "pump": "- - penstock p_nom startcost_const | p_min p_max",
    "gate": "- - - time_delay | num_parallel_gates - max_discharge",
    "tunnel": "loss_factor start_height end_height | diameter length",
    "creek_intake": "- main_tunnel_loss creek_tunnel_loss net_head | -",
    "pressure_point": "- loss_factor_1",
    "junction": "- - - altitude | -",
    "junction_gate": "- - - altitude | -",
    "plant": "- - - - - num_gen num_pump",
}
_PLANT_SECOND_ROW = "- - time_delay prod_factor outlet_line"
_OLD_NAMES = {
    "maintenance": "maintenance_flag",
    "committed": "committed_in",
    "gate_positions": "gate_opening_curve",
    "price_sale": "sale_price",
    "price_buy": "buy_price",
}


def kind_of(keyword: str) -> str:
    return {"NEEDLE_COMB": "needle_combination", "MULTI_MARKET": "market"}.get(
        keyword.upper(), keyword.lower()
    )


def unit_name(document: AsciiDocument, kind: str, address: list[str], row: Row) -> str:
    """Return the name of the unit at a plant's name and numbers, and record where it belongs."""
    name, *numbers = address
    if not all(
        number.isascii() and number.isdigit() and 0 < len(number.lstrip("0")) < 5 for number in numbers
    ):
        raise row.fault(f"units are numbered from 1, found {' '.join(numbers)}")
    for letter, number in zip(_UNIT_LETTERS[kind], map(int, numbers), strict=True):
        position, name = [name, str(number)], f"{name}_{letter}{number}"
    document.set(kind, name, row, **{POSITION: position})
    return name


def read_object(document: AsciiDocument, block: Block) -> None:
    header, kind = block.header, kind_of(block.keyword)
    count = len(_UNIT_LETTERS.get(kind, ""))
    if kind == "market":
        name = " ".join(header.expect(3, None, "an attribute and the market's number")[2:])
    elif count and len(header.words) > 3:
        wanted = "an attribute, a plant and a number" + " and the needle combination's number" * (count - 1)
        name = unit_name(document, kind, header.expect(3 + count, 3 + count, wanted)[2:], header)
    else:
        name = header.expect(3, 3, "a type, an attribute and a name without spaces")[2]
    attribute = header.words[1].lower()
    if attribute in ("attributes", "attribute") and kind in _FIELDS:
        document.set(kind, name, header)
        _read_fields(document, block, kind, name)
    elif attribute in ("declaration", "definition"):
        document.set(kind, name, header)
    else:
        parsed = parse_value(block)
        document.put(("model", kind, name, _present_name(kind, attribute, parsed.unit)), parsed, header)


def _present_name(kind: str, attribute: str, unit: str) -> str:
    """Some old names leave it to the unit to say which quantity they hold."""
    if attribute == "endpoint_desc":
        return "endpoint_desc_nok_mm3" if "M3" in unit else "endpoint_desc_nok_mwh"
    if attribute in ("min_constr", "max_constr") and kind == "reservoir":
        return f"{attribute[:3]}_{'head' if unit == 'METER' else 'vol'}_constr"
    if attribute == "schedule" and kind == "gate":
        return "schedule_percent" if unit in ("%", "PERCENT") else "schedule_m3s"
    if attribute == "schedule" and kind in ("plant", "generator", "pump") and unit.startswith(("MW", "M3")):
        by_power, by_flow = ("consumption", "upflow") if kind == "pump" else ("production", "discharge")
        return f"{by_power if unit.startswith('MW') else by_flow}_schedule"
    return _OLD_NAMES.get(attribute, attribute)


def _read_fields(document: AsciiDocument, block: Block, kind: str, name: str) -> None:
    first = block.row(0, "its attributes")
    is_pelton = kind == "generator" and "".join(first.words[1:2]).lower() == "pelton"
    document.set(kind, name, first, **_fields(first, _FIELDS["pelton" if is_pelton else kind]))
    if kind == "plant":
        second = block.row(1, "segments, penstocks, time delay, production factor and outlet line")
        document.set(kind, name, second, **_fields(second, _PLANT_SECOND_ROW))
        _read_losses(document, block, name, second)
    elif kind in ("junction", "junction_gate"):
        losses = _numbers_after(block, 1, 2, "the two tunnels' loss factors")
        for number, (loss, row) in enumerate(losses, start=1):
            document.set(kind, name, row, **{f"loss_factor_{number}": loss})
    else:
        block.end_at(1)


def _fields(row: Row, layout: str) -> dict[str, float]:
    required, _, optional = (part.split() for part in layout.partition("|"))
    names = required + optional
    row.expect(len(required), len(names), f"{len(names)} fields")
    return {
        name: row.number(position) for position, name in enumerate(names[: len(row.words)]) if name != "-"
    }


def _read_losses(document: AsciiDocument, block: Block, plant: str, counts: Row) -> None:
    segments, penstocks = counts.whole(0), counts.whole(1)
    if min(segments, penstocks) < 0:
        raise counts.fault("the numbers of segments and penstocks cannot be negative")
    what = f"{segments} main and {penstocks} penstock loss factors"
    losses = _numbers_after(block, 2, segments + penstocks, what)
    for attribute, part in (("main_loss", losses[:segments]), ("penstock_loss", losses[segments:])):
        if part:
            document.set("plant", plant, part[0][1], **{attribute: [loss for loss, _ in part]})


def _numbers_after(block: Block, start: int, count: int, what: str) -> list[tuple[float, Row]]:
    """Read numbers that may stand on one row or on several."""
    numbers: list[tuple[float, Row]] = []
    while len(numbers) < count:
        row = block.row(start, what)
        numbers += [(row.number(position), row) for position in range(len(row.words))]
        start += 1
        if len(numbers) > count:
            raise row.fault(f"expected {what}, found {len(numbers)} numbers")
    block.end_at(start)
    return numbers
