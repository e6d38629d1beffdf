"""The names, signatures and flags that programs may rely on.

public.txt may gain lines, and never loses one.
"""

import dataclasses
import inspect
from importlib.metadata import entry_points
from pathlib import Path

import cascade_sim as cs
import optim
from cascade_sim.cli import parser
from cascade_sim.formats.examples import EXAMPLES

PINNED = (Path(__file__).parent / "public.txt").read_text(encoding="utf-8").splitlines()
MANUAL = (Path(__file__).parents[2] / "docs/api.md").read_text(encoding="utf-8")
# Members that only the package's own displays and files use.
INTERNAL = {"as_text", "plain", "claims", "heading", "means", "remarks", "model_config"}
INTERNAL |= {"value_heading", "value_rows", "reports", "has_acted"}


def signature(name, function):
    parameters = [p.replace(annotation=p.empty) for p in inspect.signature(function).parameters.values()]
    return f"{name}{inspect.Signature(parameters)}"


def members(kind):
    fields = [field.name for field in dataclasses.fields(kind)] if dataclasses.is_dataclass(kind) else []
    names = dict.fromkeys([*fields, *getattr(kind, "model_fields", ()), *vars(kind)])
    return [name for name in names if not name.startswith("_") and name not in INTERNAL]


def python_names():
    for prefix, module in (("cs", cs), ("cs.plot", cs.plot), ("optim", optim)):
        for name in module.__all__:
            thing, full = getattr(module, name), f"{prefix}.{name}"
            yield signature(full, thing) if inspect.isfunction(thing) or thing is cs.Proposal else full
            for member in members(thing) if inspect.isclass(thing) else ():
                method = vars(thing).get(member)
                yield signature(f"{full}.{member}", method) if callable(method) else f"{full}.{member}"
    for entry in entry_points(group="cascade_sim.optimisers"):
        if entry.dist.name == "cascade-sim":
            yield signature(f"method {entry.name}", entry.load())


def command_line():
    yield from (f"example {name}" for name in EXAMPLES)
    for name, command in parser()[1].items():
        for action in command._actions[1:]:
            default = f" = {action.default}" if action.default else ""
            yield f"cascade-sim {name} {' '.join(action.option_strings) or action.dest.upper()}{default}"


def json_keys():
    case = cs.example("flood")
    fixed = cs.replan(case)
    plan = cs.optimise(case, lambda case: cs.Proposal(fixed.schedule))
    trade = cs.Trade(fixed.changes[0].start, fixed.changes[0].end, 1, 1, 1, 1, "")
    for outcome in (trade, fixed.before, fixed.before.findings[0], fixed, fixed.changes[0], plan):
        yield from (f"json {type(outcome).__name__}.{key}" for key in outcome.as_json())


def test_the_public_surface_is_the_pinned_one():
    assert sorted([*python_names(), *command_line(), *json_keys()]) == sorted(PINNED)


def test_the_manual_lists_every_public_name():
    names = {line.partition("(")[0].split(".")[-1] for line in PINNED if line.startswith(("cs.", "optim."))}
    sections = set(cs.Case.model_fields)
    assert [name for name in names - sections if f"`{name}" not in MANUAL] == []
