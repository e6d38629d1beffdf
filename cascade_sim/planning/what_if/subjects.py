"""What in a case a what-if is about."""

from dataclasses import replace
from enum import Enum, auto

from cascade_sim.errors import InputError, suggestion
from cascade_sim.model.case import Case
from cascade_sim.planning.what_if.parsing import FORMS, Statement, readings_of

# What a planner calls each price, and the series of the market that this stands for.
PRICES = {
    **dict.fromkeys(["price", "spot price", "day-ahead price", "energy price"], ("price",)),
    **dict.fromkeys(["buy price", "purchase price"], ("buy_price",)),
    **dict.fromkeys(["sale price", "sell price"], ("sale_price",)),
    "intraday price": ("buy_price", "sale_price"),
    "imbalance price": ("short", "long"),
    **dict.fromkeys(["short price", "short imbalance price"], ("short",)),
    **dict.fromkeys(["long price", "long imbalance price"], ("long",)),
}


class Subject(Enum):
    MEASUREMENT = auto()
    INFLOW = auto()
    OUTAGE = auto()
    DERATING = auto()
    STOP = auto()
    ORDER = auto()
    ACTIVATION = auto()
    PRICE = auto()
    POSITION = auto()


def understood(case: Case, what_if: str) -> tuple[Subject, Statement]:
    """The reading of a what-if that fits the case. That of a price or the position has its usual name."""
    readings = readings_of(what_if)
    for said in readings:
        if found := _about_objects(case, said) + _about_the_market(said):
            return _only_one(case, found)
    if not readings:
        raise InputError(f"say it as in {FORMS}")
    raise _misfit(case, readings)


def _about_objects(case: Case, said: Statement) -> list[tuple[Subject, Statement]]:
    if said.name not in _forms_by_name(case):
        said = replace(said, name=said.name.strip("\"'"))
    watercourse, name, amount = case.watercourse, said.name, said.amount
    has_power = name in watercourse.machines or name in watercourse.plants
    is_outlet = has_power or name in watercourse.gates
    has_inflow = name in (*watercourse.reservoirs, *watercourse.rivers, *watercourse.creek_intakes)

    def says(action: str, *units: str) -> bool:
        return said.action == action and (not units or (amount is not None and amount.is_in(*units)))

    is_unsigned_share = says("amount", "%") and amount is not None and not amount.has_sign
    fits = {
        Subject.MEASUREMENT: name in watercourse.reservoirs and says("amount", "m", "Mm3"),
        Subject.INFLOW: has_inflow and (says("amount", "m3/s", "%") or says("inflow", "m3/s", "%")),
        Subject.OUTAGE: is_outlet and says("outage"),
        Subject.DERATING: has_power and says("derating", "MW"),
        Subject.STOP: (is_outlet or name in watercourse.tunnels) and says("stop"),
        Subject.ORDER: (is_outlet and says("amount", "m3/s", "%")) or (has_power and says("amount", "MW")),
        Subject.ACTIVATION: name in case.market.reserves and (says("activation") or is_unsigned_share),
    }
    return [(subject, said) for subject, does_fit in fits.items() if does_fit]


def _about_the_market(said: Statement) -> list[tuple[Subject, Statement]]:
    name, amount = _market_word(said.name), said.amount
    if said.action != "amount" or amount is None:
        return []
    if name in PRICES and (amount.is_in("%") or amount.currency is not None):
        return [(Subject.PRICE, replace(said, name=name))]
    if name == "position" and amount.is_in("MW", "%"):
        return [(Subject.POSITION, replace(said, name=name))]
    return []


def _market_word(name: str) -> str:
    words = " ".join(name.lower().replace("_", " ").split())
    return words.removeprefix("the ").removeprefix("market ").replace("prices", "price")


def _only_one(case: Case, found: list[tuple[Subject, Statement]]) -> tuple[Subject, Statement]:
    subjects, name = [subject for subject, _ in found], found[0][1].name
    if subjects[1:] == [Subject.POSITION] and case.market.position is None:
        return found[0]
    if len(found) == 1:
        return found[0]
    if subjects[-1] in (Subject.PRICE, Subject.POSITION):
        word = found[-1][1].name
        raise InputError(
            f"{name} names both an object and the market's {word}. Say market {word} for the market's, "
            f"or '{name}' in quotes for the object"
        )
    if subjects == [Subject.INFLOW, Subject.ORDER]:
        raise InputError(
            f'"{name}" names both a reservoir and an outlet; say "{name} inflow", or name a unit'
        )
    raise InputError(f'"{name}" names both a reserve product and an object; say "{name} activated"')


def _misfit(case: Case, readings: list[Statement]) -> InputError:
    forms = _forms_by_name(case)
    for said in readings:
        for name in (said.name, _market_word(said.name)):
            if name in forms:
                examples = " or ".join(f'"{name} {form}"' for form in forms[name])
                return InputError(f'"{name}" cannot be changed in that way; say it as in {examples}')
    name = min((said.name for said in readings), key=len)
    return InputError(f'there is no "{name}".{suggestion(name, forms)}')


def _forms_by_name(case: Case) -> dict[str, tuple[str, ...]]:
    """Each name that a what-if may have, with some things that can be said of it."""
    watercourse = case.watercourse
    return {
        **dict.fromkeys(PRICES, ("+20", "at 120", "+10%")),
        "position": ("+20 MW", "at 300 MW", "-10%"),
        **dict.fromkeys(case.market.reserves, ("activated", "activated 50% down")),
        **dict.fromkeys(watercourse.tunnels, ("closed",)),
        **dict.fromkeys(watercourse.gates, ("+5 m3/s", "closed", "out")),
        **dict.fromkeys([*watercourse.machines, *watercourse.plants], ("+20 MW", "max 30 MW", "stop", "out")),
        **dict.fromkeys([*watercourse.rivers, *watercourse.creek_intakes], ("+5 m3/s", "+50%")),
        **dict.fromkeys(watercourse.reservoirs, ("+5 m3/s", "+50%", "at 461.2 m")),
    }
