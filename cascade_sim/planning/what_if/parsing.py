"""The words of a what-if: a name, what happens to it, and when. Nothing here knows the case."""

import re
from dataclasses import dataclass
from typing import Literal

from cascade_sim.errors import InputError
from cascade_sim.model.base import as_number

FORMS = (
    '"R6 +100 m3/s for 24h", "G1 out from 14:00", "G1 max 30 MW", "P4 +20 MW from 22:00 to 06:00", '
    '"R6 at 461.2 m", "price +10%" or "aFRR activated for 15min"'
)
_LONGEST = 500  # characters

Action = Literal["outage", "stop", "derating", "amount", "inflow", "activation"]

_NUMBER = r"(?P<number> [+-]? \s* [\d.,]+ )"
_CURRENCY = r"[^\s\d/]* \s* (?:/|per\s) \s* MWh | (?-i:[A-Z]{3}) | [€$£]"
_AMOUNT = rf"(?P<at> at\s+ )? {_NUMBER} \s* (?P<unit> m3/s | MW | Mm3 | m | % | {_CURRENCY} )?"
_DIRECTION = r"(?: up | down ) (?: wards? )?"
_ACTIVATED = r"(?: activated | activation | active | called )"
_SHARE_CALLED = rf"(?: (?: at | by | to | of ) \s+ )? {_NUMBER} \s* (?P<unit> % | MW )?"
_FILLER = rf"(?: {_ACTIVATED} | {_DIRECTION} | is | fully | in\s+full )"
_ACTIONS: dict[Action, str] = {
    "outage": r"out",
    "stop": r"stop | stops | stopped | off | close | closes | closed | shut",
    "derating": rf"(?: max\.? | maximum | at\s+most | (?: derated | limited ) \s+ to ) \s+ {_AMOUNT}",
    "amount": _AMOUNT,
    "inflow": rf"inflow \s+ {_AMOUNT}",
    "activation": rf"(?: {_FILLER} \s+ ){{0,4}} (?: {_FILLER} | {_SHARE_CALLED} ) (?: \s+ {_FILLER} ){{0,3}}",
}
_START = r"\s+ (?: from \s+ | at \s+ (?= \d\d?:\d\d | \d{4}- ) ) (?P<start> .+? )"
_END = r"\s+ (?: to | until ) \s+ (?P<end> .+? )"
_LENGTH = r"\s+ for \s+ (?P<length> .+? )"
_TIMES = (f"{_LENGTH} {_START}", f"(?: {_START} )? (?: {_END} | {_LENGTH} )?")
_FLAGS = re.VERBOSE | re.IGNORECASE
_PATTERNS = [
    (action, re.compile(f"(?P<words> {words} ) {times}", _FLAGS))
    for action, words in _ACTIONS.items()
    for times in _TIMES
]
_ACTIVATE = re.compile(
    r"(?: activate | call ) \s+ (?: (?P<share> [+-]? [\d.,]+ \s* %? ) \s+ (?: of \s+ )? )? (?P<rest> .+ )",
    _FLAGS,
)


@dataclass(frozen=True)
class Amount:
    number: float
    unit: str  # As it was typed, or empty.
    is_relative: bool  # It has a sign, and no "at" before that.
    has_sign: bool

    def is_in(self, *units: str) -> bool:
        return self.unit.lower() in map(str.lower, units)

    @property
    def currency(self) -> str | None:
        """Of a price, the currency that it names, which may be empty. None if it is no price."""
        if self.is_in("m3/s", "MW", "Mm3", "m", "%"):
            return None
        return re.sub(r"\s*(/|per\s)\s*MWh", "", self.unit, flags=re.IGNORECASE)


@dataclass(frozen=True)
class Statement:
    """One way to read a what-if. Its times are as they were typed."""

    name: str
    action: Action
    amount: Amount | None
    direction: str | None
    start: str | None
    end: str | None
    length: str | None


def readings_of(what_if: str) -> list[Statement]:
    """Every way to read a what-if, the longest name first. A name may hold words such as "max" or "up"."""
    text = str(what_if).strip().replace("\N{SUPERSCRIPT THREE}", "3").replace("\N{MINUS SIGN}", "-")
    if len(text) > _LONGEST:
        return []
    readings = [reading for name, rest in _splits(text) if (reading := _statement(name, rest))]
    if order := _ACTIVATE.fullmatch(text):
        verb = f"activated {order['share']}" if order["share"] else "activated"
        splits = [(order["rest"], ""), *_splits(order["rest"])]
        activations = [_statement(name, f"{verb} {rest}".strip()) for name, rest in splits]
        readings += filter(None, activations)
    return readings


def _splits(text: str) -> list[tuple[str, str]]:
    gaps = reversed(list(re.finditer(r":?\s+", text)))
    return [(text[: gap.start()], text[gap.end() :]) for gap in gaps]


def _statement(name: str, rest: str) -> Statement | None:
    for action, pattern in _PATTERNS:
        if not (match := pattern.fullmatch(rest)):
            continue
        parts, words = match.groupdict(), match["words"].lower()
        directions = set(re.findall("up|down", words)) if action == "activation" else set()
        says_nothing = action == "activation" and words == "is"
        if len(directions) > 1 or says_nothing:
            return None
        return Statement(
            name=name,
            action=action,
            amount=_amount(parts),
            direction=directions.pop() if directions else None,
            start=parts.get("start"),
            end=parts.get("end"),
            length=parts.get("length"),
        )
    return None


def _amount(parts: dict[str, str | None]) -> Amount | None:
    if not (typed := parts.get("number")):
        return None
    number = "".join(typed.split())
    has_sign = number[0] in "+-"
    return Amount(
        number=as_number(with_decimal_points(number)),
        unit=parts.get("unit") or "",
        is_relative=has_sign and not parts.get("at"),
        has_sign=has_sign,
    )


def with_decimal_points(text: str) -> str:
    """Turn each decimal comma into a point. A comma that may mark thousands is refused."""

    def with_point(match: re.Match[str]) -> str:
        number = match[0]
        if re.fullmatch(r"[1-9]\d{0,2},\d{3}", number):
            whole, fraction = number.replace(",", ""), number.replace(",", ".")
            raise InputError(
                f'"{number}" may mean {whole} or {float(fraction):g}; write the one that you mean'
            )
        if not re.fullmatch(r"\d*,\d+", number):
            raise InputError(f'write "{number}" with no thousands marks, and one decimal point or comma')
        return number.replace(",", ".")

    return re.sub(r"[\d.,]*,[\d.,]*", with_point, text)
