"""What a column's heading says."""

import re

from cascade_sim.model.quantities import is_unit


def split_unit(header: str) -> tuple[str, str | None]:
    """Split "G1 (MW)" into its name and its unit."""
    match = re.fullmatch(r"(.*?)\s*[(\[]([^()\[\]]+)[)\]]", header)
    return (match[1], match[2]) if match and is_unit(match[2]) else (header, None)
