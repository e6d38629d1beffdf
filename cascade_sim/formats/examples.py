"""The examples that ship with the package. Their data are made up."""

import re
from importlib import resources
from pathlib import Path
from typing import NamedTuple

from cascade_sim.errors import InputError, Problem, listed, suggestion
from cascade_sim.formats.arguments import PathLike
from cascade_sim.formats.atomic import write_text
from cascade_sim.formats.case_file import load
from cascade_sim.formats.schema import MODELINE, SCHEMA_FILE, schema_text
from cascade_sim.model.case import Case


class Example(NamedTuple):
    file: str
    description: str
    companions: tuple[str, ...] = ()
    command: str = "check {}"


EXAMPLES = {
    "two-plants": Example(
        "two-plants/test-4.yaml",
        "a day of two plants in a row, with the three simpler tests of Skjelbred and Kong beside it",
        ("test-1.yaml", "test-2.yaml", "test-3.yaml"),
    ),
    "nine-reservoirs": Example(
        "nine-reservoirs/plan.yaml", "a week's plan for nine reservoirs and seven plants"
    ),
    "flood": Example(
        "nine-reservoirs/flood.yaml", "the same plan when 100 m3/s more comes into R6 for a day"
    ),
    "intraday": Example(
        "nine-reservoirs/intraday.yaml",
        "two days of that plan as sold, with a position, intraday prices and a reserve",
        command='replan {} --now 09:45 --what-if "P4-G2 out for 3h"',
    ),
    "pumped-storage": Example(
        "pumped-storage/with-pump.yaml",
        "a year of a plant with and without its pump, to optimise",
        ("without-pump.yaml",),
        "optimise {} --set time.duration=7d",
    ),
    "maudal": Example(
        "maudal/maudal.yaml",
        "one reservoir under uncertain prices and inflow, for sdp",
        command="optimise {} --method sdp --option repeat=true",
    ),
    "seven-reservoirs": Example(
        "seven-reservoirs/river.yaml",
        "two years of a 986 MW cascade that also sells reserves, for sddp",
        command="optimise {} --method sddp --set time.duration=8w",
    ),
    "rossaga": Example(
        "rossaga/rossaga.yaml",
        "a year of two large plants under a ramp limit, for sddp",
        command="optimise {} --method sddp --set time.duration=8w",
    ),
}


def example(name: str, folder: PathLike | None = None) -> Case:
    """Load one of the examples that come with the package. Their data are made up.

    Parameters
    ----------
    name : str
        "two-plants", "nine-reservoirs", "flood", "intraday", "pumped-storage", "maudal", "seven-reservoirs"
        or "rossaga".
    folder : path, optional
        Where to write out case.yaml, the files that it names and the JSON Schema. A case file or a series
        that differs from the example's is never overwritten.

    Returns
    -------
    Case
        The example.

    Examples
    --------
    >>> import cascade_sim as cs
    >>> cs.example("flood")
    <Case 'Nine reservoirs, flood': 9 reservoirs, 7 plants, 2026-01-05 00:00 to 2026-01-12 00:00>
    """
    if name not in EXAMPLES:
        hint = suggestion(name, EXAMPLES) or f" There are {listed(EXAMPLES, 20)}."
        raise InputError(f'there is no example "{name}".{hint}')
    source = Path(str(resources.files("cascade_sim.data"))) / EXAMPLES[name].file
    if folder is not None:
        _write_out(source, EXAMPLES[name].companions, Path(folder))
    return load(source)


def _write_out(source: Path, companions: tuple[str, ...], folder: Path) -> None:
    text = source.read_text(encoding="utf-8")
    named = dict.fromkeys([*re.findall(r"(?:file|watercourse): ([\w-]+\.\w+)", text), *companions])
    files = {"case.yaml": text} | {name: source.with_name(name).read_text(encoding="utf-8") for name in named}
    files |= {name: MODELINE + content for name, content in files.items() if name.endswith(".yaml")}
    try:
        folder.mkdir(parents=True, exist_ok=True)
        present = {name: (folder / name).read_bytes() for name in files if (folder / name).exists()}
    except OSError as error:
        raise InputError(Problem(f"the folder cannot be used: {error.strerror}", file=str(folder))) from None
    if changed := [name for name, content in present.items() if content != files[name].encode()]:
        cause = f"it already holds a different {listed(changed)}, which would be lost; name another folder"
        raise InputError(Problem(cause, file=str(folder)))
    for name in files.keys() - present.keys():
        write_text(folder / name, files[name])
    write_text(folder / SCHEMA_FILE, schema_text())  # It holds none of the user's work, so it is renewed.
