"""The state at the end of a run, from which another may go on."""

from pathlib import Path

from cascade_sim.errors import InputError, Problem
from cascade_sim.formats.atomic import write_text
from cascade_sim.formats.yaml_text import read_yaml, to_yaml
from cascade_sim.model.state import STATE_FORMAT, State
from cascade_sim.model.versions import format_fault

_LAST_KEY = "complete"  # YAML that is cut short may still be valid, so a state ends in a mark.


def write_state(state: State, path: Path) -> None:
    fields = state.model_dump(mode="json", exclude_defaults=True)
    write_text(path, to_yaml({"state_format": STATE_FORMAT, **fields}) + f"{_LAST_KEY}: true\n")


def read_state(path: Path) -> State:
    document = read_yaml(path)
    fields = document.content if isinstance(document.content, dict) else {}
    version = fields.pop("state_format", None)
    is_complete = str(fields.pop(_LAST_KEY, None)).lower() == "true"
    if version is None:
        raise InputError(Problem("this is not a saved state", file=str(path), line=1))
    if str(version) != "1":
        if cause := format_fault("state", STATE_FORMAT, version):
            raise InputError(Problem(cause, file=str(path), line=1))
        if not is_complete:
            cause = (
                f'it has been cut short: the last line of a saved state is "{_LAST_KEY}: true". Save it again'
            )
            raise InputError(Problem(cause, file=str(path)))
    try:
        return State(**fields)
    except InputError as error:
        raise InputError(
            Problem(p.cause, p.place, *document.source_of(p.place)) for p in error.problems
        ) from None
