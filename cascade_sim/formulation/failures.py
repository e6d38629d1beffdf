"""Saying that the solver failed, and saving the problem for whoever looks into it."""

import tempfile

import highspy

from cascade_sim.formulation.highs import Highs, checked
from cascade_sim.formulation.program import LinearProgram


def failure(highs: Highs, program: LinearProgram | None = None) -> str:
    """Save the problem, with the `program`'s names, and say how the solver ended."""
    status = highs.modelStatusToString(highs.getModelStatus())
    if program is not None:
        for blocks, give_name in (
            (program.variable_blocks, highs.passColName),
            (program.constraint_blocks, highs.passRowName),
        ):
            for name, numbers in blocks:
                stem = "_".join(" ".join(name).split())
                for number in numbers.tolist():
                    checked(give_name(number, f"{stem}_{number}"), "name the problem's parts")
    with tempfile.NamedTemporaryFile(prefix="cascade-sim-", suffix=".mps", delete=False) as file:
        is_saved = highs.writeModel(file.name) != highspy.HighsStatus.kError
    return (
        f"the solver ended with the status {status}. The likely cause is figures of very different sizes "
        f"in the case{f'. The problem is saved as {file.name}' if is_saved else ''}"
    )
