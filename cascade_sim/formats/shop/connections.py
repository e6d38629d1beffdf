"""SHOP's list of connections, resolved into waterways and into what each object contains."""

from collections.abc import Mapping
from typing import Any

from cascade_sim.errors import listed, suggestion
from cascade_sim.formats.shop.objects import BYPASS, SPILL, STANDARD, Link, ShopObject
from cascade_sim.formats.shop.remarks import Origin, Remarks
from cascade_sim.model.base import as_number, shown

Objects = Mapping[str, Mapping[str, ShopObject]]

JUNCTIONS = ("junction", "junction_gate", "pressure_point")
_PRESSURISED = (*JUNCTIONS, "creek_intake", "tunnel")
_FEEDS = {
    "reservoir": ("plant", "gate", "river", *_PRESSURISED),
    "plant": ("reservoir", "river", *_PRESSURISED),
    "gate": ("reservoir", "river", *JUNCTIONS),
    "river": ("reservoir", "river"),
    "tunnel": ("reservoir", "river", "plant", *_PRESSURISED),
    "creek_intake": ("reservoir", "plant", "gate", "river", *_PRESSURISED),
    **dict.fromkeys(JUNCTIONS, ("reservoir", "plant", *_PRESSURISED)),
}
_MACHINES = ("generator", "pump")
_HOLDS = {
    "plant": _MACHINES,
    "generator": ("needle_combination",),
    "reserve_group": (*_MACHINES, "plant"),
    "commit_group": _MACHINES,
    "production_group": (*_MACHINES, "plant"),
    "discharge_group": (*_MACHINES, "plant", "gate", "river", "tunnel"),
    "cut_group": ("reservoir",),
    "volume_constraint": ("reservoir",),
}
READ_KINDS = {*_FEEDS, *_HOLDS, *_MACHINES, "needle_combination"}
_KEYS = (
    *("from", "to", "from_type", "to_type", "connection_type", "order"),
    *("relation_type", "relation_direction"),
)
_ROLES = {"": STANDARD, "default": STANDARD, STANDARD: STANDARD, BYPASS: BYPASS, SPILL: SPILL}


def connect(objects: Objects, connections: list[tuple[Any, Origin]], remarks: Remarks) -> None:
    for entry, origin in connections:
        try:
            _connect(objects, entry, origin)
        except ValueError as error:
            remarks.fault(origin, str(error), ("connections",))


def _connect(objects: Objects, entry: object, origin: Origin) -> None:
    if not isinstance(entry, Mapping):
        raise ValueError(f'expected "from" and "to", found {shown(entry)}')
    for key in entry:
        if key not in _KEYS:
            raise ValueError(f'unknown key "{key}".{suggestion(key, _KEYS)}')
    sources, targets = _candidates(objects, entry, "from"), _candidates(objects, entry, "to")
    pairs = [(source, target) for source in sources for target in targets if source is not target]
    fitting = [pair for pair in pairs if _flows(*pair) or _holds(*pair) or _holds(*reversed(pair))]
    if not fitting:
        # Links to the likes of busbars and bid groups mean nothing to the water.
        if any({source.kind, target.kind} - READ_KINDS for source, target in pairs):
            return
        raise ValueError(f"{_described(sources[0])} cannot lead to {_described(targets[0])}")
    # An overlay that reuses a name does not make the base file's connections ambiguous.
    fitting = [pair for pair in fitting if all(end.origin.rank <= origin.rank for end in pair)] or fitting
    if len(fitting) > 1:
        ways = listed(f"{source.kind} to {target.kind}" for source, target in fitting)
        raise ValueError(
            f'from "{entry["from"]}" to "{entry["to"]}" fits {ways}; say which with from_type and to_type'
        )
    source, target = fitting[0]
    if _flows(source, target):
        _add_link(Link(source, target, _role(entry), _order(entry), origin))
        return
    parent, child = (source, target) if _holds(source, target) else (target, source)
    if child not in parent.children:
        parent.children.append(child)
        child.parents.append(parent)


def _candidates(objects: Objects, entry: Mapping[str, Any], end: str) -> list[ShopObject]:
    name, kind = entry.get(end), entry.get(f"{end}_type")
    if not isinstance(name, str):
        raise ValueError(f'"{end}" must name an object, found {shown(name)}')
    pools = [objects.get(str(kind).lower(), {})] if kind else list(objects.values())
    if found := [pool[name] for pool in pools if name in pool]:
        return found
    other = entry.get("to" if end == "from" else "from")
    hint = suggestion(name, (known for pool in pools for known in pool))
    raise ValueError(f'there is no {kind or "object"} "{name}" to connect with {shown(other)}.{hint}')


def _flows(source: ShopObject, target: ShopObject) -> bool:
    return target.kind in _FEEDS.get(source.kind, ())


def _holds(parent: ShopObject, child: ShopObject) -> bool:
    return child.kind in _HOLDS.get(parent.kind, ())


def _described(item: ShopObject) -> str:
    return f'{item.kind} "{item.name}"'


def _role(entry: Mapping[str, Any]) -> str:
    given = entry.get("connection_type") or entry.get("relation_type") or ""
    role = str(given).lower().removeprefix("connection_")
    if role not in _ROLES:
        raise ValueError(
            f"expected connection_standard, connection_bypass or connection_spill, found {shown(given)}"
        )
    return _ROLES[role]


def _order(entry: Mapping[str, Any]) -> int | None:
    order = None if entry.get("order") is None else int(as_number(entry["order"]))
    return order if order is not None and order >= 0 else None


def _add_link(link: Link) -> None:
    """An overlay may repeat a connection, and then its word on the role and the order stands."""
    outputs, inputs = link.source.outputs, link.target.inputs
    if earlier := next((old for old in outputs if old.target is link.target), None):
        outputs[outputs.index(earlier)] = inputs[inputs.index(earlier)] = link
    else:
        outputs.append(link)
        inputs.append(link)
