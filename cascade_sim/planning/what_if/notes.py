"""The notes that concern one round of what-ifs, and are dropped when the case goes on to the next."""

from collections.abc import Container

from cascade_sim.model.case import Case

_OF_A_WHAT_IF = 'what if "'
_LATE_SCHEDULE = "so the case's own plan leads up to it"


def what_if_note(what_if: str, text: str) -> str:
    return f'{_OF_A_WHAT_IF}{what_if}": {text}'


def late_schedule_note(start: str) -> str:
    return f"the schedule starts at {start}, {_LATE_SCHEDULE}"


def with_notes(case: Case, *notes: str) -> Case:
    return case.replaced(notes=list(dict.fromkeys([*case.notes, *notes]))) if notes else case


def without_passing_notes(case: Case) -> Case:
    kept = [
        note for note in case.notes if not (note.startswith(_OF_A_WHAT_IF) or note.endswith(_LATE_SCHEDULE))
    ]
    return case if len(kept) == len(case.notes) else case.replaced(notes=kept)


def without_schedule_notes(case: Case, but: Container[str]) -> Case:
    """Drop what was said on reading a schedule in place of the case's own, such as what it leaves out."""
    kept = [note for note in case.notes if note in but or not note.startswith("the schedule")]
    return case if len(kept) == len(case.notes) else case.replaced(notes=kept)
