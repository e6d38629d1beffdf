"""Every public name has a numpydoc docstring, true types, and an example that runs."""

import doctest
import inspect
import re
import types
import typing

import matplotlib
import matplotlib.pyplot as plt
import pytest
from promises.test_public_names import members

import cascade_sim as cs
import optim
from cascade_sim.plugins import find_optimiser

# A class here stands for its methods too.


def public_objects():
    found = {name: find_optimiser(name) for name in ("milp", "sdp", "sddp")}
    for prefix, module in (("", cs), ("plot.", cs.plot), ("", optim)):
        named = {prefix + name: getattr(module, name) for name in module.__all__}
        found |= {name: thing for name, thing in named.items() if callable(thing)}
    for name, kind in list(found.items()):
        for member in members(kind) if inspect.isclass(kind) else ():
            if inspect.isroutine(vars(kind).get(member)) and callable(getattr(kind, member)):
                found[f"{name}.{member}"] = getattr(kind, member)
    return found


PUBLIC = public_objects()


@pytest.fixture(params=PUBLIC)
def thing(request):
    return PUBLIC[request.param]


def sections_of(thing):
    """The text under each heading. A class's docstring is its own, and never a base's."""
    _, *parts = re.split(r"^(\w[\w ]*)\n-{3,}\n", inspect.cleandoc(thing.__doc__ or ""), flags=re.MULTILINE)
    return dict(zip(parts[::2], parts[1::2], strict=True))


def described_in(section):
    """The names of the entries that have a type and a description, as in "first, last : int"."""
    entries = re.findall(r"^(\S.*?) : \S.*\n {4}\S", section, re.MULTILINE)
    return [name.lstrip("*") for entry in entries for name in entry.split(", ")]


def parameters_of(function):
    return [name for name in inspect.signature(function).parameters if name not in ("self", "cls")]


def annotations_of(thing):
    """Each parameter's, field's and returned value's annotation, by name."""
    if not inspect.isclass(thing):
        signature = inspect.signature(thing)
        given = {name: signature.parameters[name].annotation for name in parameters_of(thing)}
        return given | {"return": signature.return_annotation}
    found = {}
    for base in reversed(thing.__mro__):
        found |= {
            name: hint for name, hint in inspect.get_annotations(base).items() if name in members(thing)
        }
    for name in members(thing):
        member = vars(thing).get(name)
        if getter := getattr(member, "fget", None) or getattr(member, "func", None):
            found[name] = inspect.signature(getter).return_annotation
    return found


def is_any(annotation):
    """Whether it lets anything pass: Any, no annotation, or a union with Any."""
    if isinstance(annotation, str):
        return "Any" in (option.strip() for option in annotation.split("|"))
    origin, arguments = typing.get_origin(annotation), typing.get_args(annotation)
    if origin in (typing.Union, types.UnionType):
        return any(map(is_any, arguments))
    if origin is typing.Annotated:
        return is_any(arguments[0])
    return annotation is typing.Any or annotation is inspect.Parameter.empty


def has_own_docstring(member):
    return (inspect.isroutine(member) or isinstance(member, property)) and bool(member.__doc__)


def test_every_parameter_and_attribute_is_described(thing):
    sections = sections_of(thing)
    described = described_in(sections.get("Parameters", "") + sections.get("Other Parameters", ""))
    if inspect.isclass(thing):
        described += described_in(sections.get("Attributes", ""))
        # A method or a property may have a docstring of its own instead.
        described += [name for name, member in vars(thing).items() if has_own_docstring(member)]
        assert [name for name in members(thing) if name not in described] == []
    else:
        assert [name for name in parameters_of(thing) if name not in described] == []
        takes_any_keyword = inspect.getfullargspec(thing).varkw is not None
        assert takes_any_keyword or [name for name in described if name not in parameters_of(thing)] == []


def test_what_is_returned_is_described(thing):
    returns = not inspect.isclass(thing) and inspect.signature(thing).return_annotation not in (None, "None")
    assert ("Returns" in sections_of(thing)) == returns


def test_no_annotation_is_any(thing):
    assert [name for name, annotation in annotations_of(thing).items() if is_any(annotation)] == []


@pytest.mark.filterwarnings("ignore::cascade_sim.CaseWarning")
def test_the_example_runs_by_itself(thing, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    matplotlib.use("Agg")
    example = doctest.DocTestParser().get_doctest(sections_of(thing)["Examples"], {}, thing.__name__, None, 0)
    runner = doctest.DocTestRunner(verbose=False, optionflags=doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE)
    failed, attempted = runner.run(example)
    plt.close("all")
    assert attempted and not failed
