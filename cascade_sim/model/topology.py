"""Faults in how a watercourse hangs together: names, connections, heads and loops."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from typing import NamedTuple, TypeVar

from cascade_sim.errors import Problem, listed, suggestion
from cascade_sim.model.draft import Draft, Item
from cascade_sim.model.keys import TAKE_INFLOW
from cascade_sim.model.time import as_duration

Vertex = TypeVar("Vertex")

OPEN_WATER = ("reservoir", "river")
UNDER_PRESSURE = ("reservoir", "junction")
_ANY_NODE = ("reservoir", "junction", "river")

# Kinds that can stand in the same place in a case, and so cannot share a name.
_NAMESPACES = (
    _ANY_NODE,
    TAKE_INFLOW,
    ("plant", "gate", "river", "tunnel", "creek intake", "group", "unit", "pump"),
)


def topology_problems(draft: Draft) -> Iterator[Problem]:
    yield from _shared_names(draft)
    yield from _connections(draft)
    for name, plant in draft.of["plant"].items():
        yield from _plant_problems(draft, name, plant)
    yield from _stranded_junctions(draft)
    yield from _loops(draft)


def connected(links: Iterable[tuple[Vertex, Vertex]]) -> list[list[Vertex]]:
    """Return the groups of names that the links join, each in the order in which it is reached."""
    neighbours = defaultdict(list)
    for one, other in links:
        neighbours[one].append(other)
        neighbours[other].append(one)
    groups, seen = [], set()
    for start in neighbours:
        if start not in seen:
            seen.add(start)
            groups.append(group := [start])
            for name in group:
                fresh = [other for other in dict.fromkeys(neighbours[name]) if other not in seen]
                seen.update(fresh)
                group += fresh
    return groups


def _shared_names(draft: Draft) -> Iterator[Problem]:
    everything = [
        (k, n, item)
        for k, items in draft.of.items()
        if k not in ("unit", "pump")
        for n, item in items.items()
    ]
    for kinds in _NAMESPACES:
        taken: dict[str, str] = {}
        for kind, name, item in everything + draft.machines:
            if kind in kinds and name in taken:
                cause = f'"{name}" already names a {taken[name]}, and schedules and results go by name alone'
                yield Problem(cause, item.place)
            elif kind in kinds:
                taken[name] = kind


def _connections(draft: Draft) -> Iterator[Problem]:
    ends = [
        *((item.child("spillway"), "to", OPEN_WATER) for item in draft.of["reservoir"].values()),
        *((item, "to", OPEN_WATER) for item in draft.of["river"].values()),
        *((item, "to", UNDER_PRESSURE) for item in draft.of["creek intake"].values()),
        *((item.child("overflow"), "to", OPEN_WATER) for item in draft.of["creek intake"].values()),
        *((item, "from", ("reservoir",)) for item in draft.of["gate"].values()),
        *((item, "to", OPEN_WATER) for item in draft.of["gate"].values()),
        *((item, "from", UNDER_PRESSURE) for kind in ("plant", "tunnel") for item in draft.of[kind].values()),
        *((item, "to", _ANY_NODE) for kind in ("plant", "tunnel") for item in draft.of[kind].values()),
    ]
    for item, key, kinds in ends:
        yield from draft.require(item.text(key), kinds, (*item.place, key))
        if key == "from" and item.text("from") is not None and item.text("from") == item.text("to"):
            yield Problem(f'it leads from "{item.text("to")}" back to the same place', item.place)

    for tunnel in draft.of["tunnel"].values():
        yield from _needs_levels(
            draft, tunnel, ("from", "to"), "a tunnel's flow follows the levels at its ends"
        )
        outfall = tunnel.text("to") is None or tunnel.text("to") in draft.of["river"]
        if outfall and not tunnel.has("to_sill"):
            yield Problem(
                'it ends in the open, so give "to_sill", the level of its outfall, or "to"', tunnel.place
            )
        for end in ("from", "to"):
            if tunnel.has(f"{end}_sill") and tunnel.text(end) in draft.of["junction"]:
                yield Problem(
                    "a junction has no sill; only a mouth in a reservoir has", (*tunnel.place, f"{end}_sill")
                )
    for creek in draft.of["creek intake"].values():
        yield from _needs_levels(draft, creek, ("to",), "a creek intake's flow follows the level below it")
    for gate in draft.of["gate"].values():
        if gate.has("level_curves"):
            yield from _needs_levels(draft, gate, ("from",), "its curves are read by level")
        if gate.has("difference_curves"):
            yield from _needs_levels(draft, gate, ("from", "to"), "its curves are read by level")
            if gate.text("to") is None or gate.text("to") in draft.of["river"]:
                yield Problem("difference_curves need a reservoir on both sides", gate.place)


def _needs_levels(draft: Draft, item: Item, ends: tuple[str, ...], why: str) -> Iterator[Problem]:
    for end in ends:
        if item.text(end) in draft.of["reservoir"] and not draft.has_levels(item.text(end)):
            yield Problem(f'{why}, so "{item.text(end)}" needs a level_curve', (*item.place, end))


def _plant_problems(draft: Draft, name: str, plant: Item) -> Iterator[Problem]:
    units, pumps, penstocks = plant.children("units"), plant.children("pumps"), plant.children("penstocks")
    machines = [*units.values(), *pumps.values()]
    target = plant.text("to")
    for machine in machines:
        penstock = machine.text("penstock")
        if penstock is not None and penstock not in penstocks:
            cause = f'{name} has no penstock "{penstock}".{suggestion(penstock, penstocks)}'
            yield Problem(cause, (*machine.place, "penstock"))
        elif penstock is None and len(penstocks) > 1 and not machine.has("power_curve"):
            yield Problem(f'"penstock" is missing; {name} has {listed(penstocks)}', machine.place)
    for pump in pumps.values():
        if (unit := pump.text("unit")) is not None and unit not in units:
            yield Problem(f'{name} has no unit "{unit}".{suggestion(unit, units)}', (*pump.place, "unit"))
    for gate in plant.names("bypass"):
        yield from draft.require(gate, ("gate",), (*plant.place, "bypass"))

    if any(machine.fields and not machine.has("power_curve") for machine in machines):
        yield from _needs_levels(draft, plant, ("from",), "its power follows the head")
        known_target = target is None or draft.kind_of(target, _ANY_NODE)
        if known_target and not plant.has("outlet_level") and not draft.has_levels(target):
            yield Problem(
                'its head has no lower end: give "outlet_level", or a level_curve below it', plant.place
            )
    if target in draft.of["junction"]:
        yield from _needs_levels(draft, plant, ("from",), "it discharges under pressure")
        if _is_delayed(plant):
            yield Problem("it discharges into a tunnel under pressure, which has no delay", plant.place)
    if pumps and target in draft.of["river"]:
        yield Problem("a pump draws from a reservoir, a junction or the sea, not from a river", plant.place)


def _is_delayed(item: Item) -> bool:
    try:
        return item.has("spread") or as_duration(item.fields.get("delay") or 0).seconds > 0
    except ValueError:
        return False


def _tunnel_links(draft: Draft) -> list[tuple[str, str]]:
    ends = [(tunnel.text("from"), tunnel.text("to")) for tunnel in draft.of["tunnel"].values()]
    return [(one, other) for one, other in ends if one is not None and other is not None]


def _stranded_junctions(draft: Draft) -> Iterator[Problem]:
    junctions = draft.of["junction"]
    anchored = {creek.text("to") for creek in draft.of["creek intake"].values()}
    anchored |= {tunnel.text("from") for tunnel in draft.of["tunnel"].values() if tunnel.text("to") is None}
    for group in connected([*((name, name) for name in junctions), *_tunnel_links(draft)]):
        if all(name in junctions and name not in anchored for name in group):
            plants = [
                name for name, p in draft.of["plant"].items() if {p.text("from"), p.text("to")} & {*group}
            ]
            users = f", and {listed(plants)} cannot run" if plants else ""
            cause = f"no tunnel joins {listed(group)} to a reservoir, so its pressure has no solution{users}"
            yield Problem(cause, junctions[group[0]].place)


def _loops(draft: Draft) -> Iterator[Problem]:
    """Water cannot come back by gravity. Gates are left out: two may serve a canal, one each way."""
    falls = [
        *(
            _Link(p.text("from"), p.text("to"), name, p)
            for name, p in draft.of["plant"].items()
            if p.has("units")
        ),
        *(
            _Link(name, reservoir.child("spillway").text("to"), f"the spillway of {name}", reservoir)
            for name, reservoir in draft.of["reservoir"].items()
        ),
        *(_Link(name, river.text("to"), "its reach", river) for name, river in draft.of["river"].items()),
    ]
    # Tunnels between reservoirs may run either way, but those to and from a plant's junctions lead somewhere.
    tunnels = [_Link(t.text("from"), t.text("to"), name, t) for name, t in draft.of["tunnel"].items()]
    tunnels = [link for link in tunnels if {link.source, link.to} & draft.of["junction"].keys()]
    open_ways, all_ways = _by_source(falls), _by_source(falls + tunnels)
    for fall in falls:
        is_plant = fall.item.has("units")
        if is_plant and fall.source == fall.to:
            continue  # It has its own message.
        paths = {fall.to: [fall]}
        reached = [fall.to]
        for node in reached:
            for link in (all_ways if is_plant else open_ways)[node]:
                if link.to not in paths:
                    paths[link.to] = [*paths[node], link]
                    reached.append(link.to)
        if fall.source is not None and fall.source in paths:
            path = " -> ".join(f"{link.source} -> {link.label}" for link in paths[fall.source])
            yield Problem(f"the water runs in a loop: {path} -> {fall.source}", fall.item.place)
            return


class _Link(NamedTuple):
    source: str | None
    to: str | None
    label: str
    item: Item


def _by_source(links: list[_Link]) -> dict[str | None, list[_Link]]:
    found: dict[str | None, list[_Link]] = defaultdict(list)
    for link in links:
        if link.source is not None:
            found[link.source].append(link)
    return found
