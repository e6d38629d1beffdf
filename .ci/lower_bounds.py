"""Print the lowest versions that pyproject.toml allows, as requirements for pip."""

import re
import tomllib
from pathlib import Path

project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text(encoding="utf-8"))["project"]
for requirement in [*project["dependencies"], *project["optional-dependencies"]["cluster"]]:
    # Any other form would leave pip to choose a newer version than the lowest, in silence.
    if not re.fullmatch(r"[\w\[\]-]+(>=[\d.]+)?", requirement):
        raise SystemExit(f'"{requirement}" is not of the form name>=version')
    print(requirement.replace(">=", "=="))
