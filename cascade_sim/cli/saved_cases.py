"""--save-case: one file with the what-ifs, the state and the plan, from which the next command goes on."""

import argparse
from pathlib import Path
from typing import TYPE_CHECKING

from cascade_sim.formats.atomic import write_text

if TYPE_CHECKING:
    from cascade_sim.model.case import Case

CASE_ENDINGS = (".yaml", ".yml")
_MARK = "# Saved by cascade-sim --save-case, which may write over it. Remove this line to prevent that."


def add_save_case(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--save-case",
        metavar="FILE",
        help="save the case with its what-ifs, its state and the plan, as .yaml, to go on from",
    )


def is_saved_case(path: Path) -> bool:
    """Whether --save-case wrote this file. An editor may since have changed its line ends."""
    try:
        with path.open(encoding="utf-8-sig", errors="replace") as file:
            return file.readline(2 * len(_MARK)).strip() == _MARK
    except OSError:
        return False


def write_case(case: "Case", path: Path, arguments: argparse.Namespace) -> None:
    """What this command has said of its own what-ifs and --schedule is not repeated by the next."""
    from cascade_sim.formats.yaml_text import to_yaml
    from cascade_sim.planning.what_if.notes import without_passing_notes, without_schedule_notes

    case = without_schedule_notes(without_passing_notes(case), but=arguments.notes_read)
    write_text(path, f"{_MARK}\n{to_yaml(case.plain())}")
