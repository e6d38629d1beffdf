"""Telling whether something stored is in the format that this version reads."""

from cascade_sim.model.base import shown


def format_fault(kind: str, known: int, found: object, oldest: int | None = None) -> str | None:
    """Say why a case, a result or a state that states the format `found` cannot be read, if it cannot."""
    text = str(found)
    if text in map(str, range(oldest or known, known + 1)):
        return None
    is_newer = text.isdecimal() and len(text) < 10 and int(text) > known
    advice = "; upgrade cascade-sim to open it" if is_newer else ""
    return f"this version reads {kind} format {known}, found {shown(found)}{advice}"
