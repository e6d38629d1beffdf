"""From SHOP's files to one document in our own case format."""

from pathlib import Path

from cascade_sim.errors import InputError, Problem
from cascade_sim.formats.shop.builder import CaseBuilder
from cascade_sim.formats.shop.costs import add_costs
from cascade_sim.formats.shop.delays import add_water_in_transit
from cascade_sim.formats.shop.gates import add_gates
from cascade_sim.formats.shop.leftovers import note_leftovers
from cascade_sim.formats.shop.limits import add_groups, add_tactical_limits
from cascade_sim.formats.shop.markets import add_markets
from cascade_sim.formats.shop.network import add_network
from cascade_sim.formats.shop.plants import add_plants
from cascade_sim.formats.shop.remarks import ASSUMED
from cascade_sim.formats.shop.reservoirs import add_reservoirs, has_any_start
from cascade_sim.formats.shop.rivers import add_rivers
from cascade_sim.formats.shop.schedules import add_schedules
from cascade_sim.formats.shop.source import ShopModel
from cascade_sim.formats.shop.water_values import add_water_values
from cascade_sim.formats.yaml_text import Document
from cascade_sim.model.case import Case

# Each stage may build on those before it.
_STAGES = (
    add_reservoirs,
    add_network,
    add_plants,
    add_gates,
    add_rivers,
    add_groups,
    add_tactical_limits,
    add_schedules,
    add_water_in_transit,
    add_markets,
    add_costs,
    add_water_values,
    note_leftovers,
)


def translate(documents: list[Document]) -> Document:
    model, file = ShopModel(documents), documents[0].file
    if not model.of("reservoir"):
        cause = "these SHOP files hold no reservoir; an overlay must follow right after its SHOP base file"
        raise InputError([*model.remarks.problems, Problem(cause, file=file, line=1)])
    case = CaseBuilder(model)
    case.put(("name",), Path(file).stem, model.settings.origin)
    for stage in _STAGES:
        stage(case)
    if case.horizon and has_any_start(case):
        case.put(("time",), case.horizon.section(), model.time["starttime"][1])
    elif case.horizon:
        case.remarks.note(ASSUMED, "with no start for any reservoir, SHOP's time does not apply either")
    if notes := case.remarks.notes():
        case.content["notes"] = notes
    document = case.document(file)
    if case.remarks.problems:
        raise InputError([*case.remarks.problems, *_faults_in_curves(document, case.remarks.problems)])
    return document


def _faults_in_curves(document: Document, known: list[Problem]) -> list[Problem]:
    """Add what the model finds in curves. Its other findings may be mere echoes of the known faults."""
    try:
        Case(**document.content)
    except InputError as error:
        blamed = {(problem.file, problem.line) for problem in known}
        return [
            Problem(problem.cause, problem.place, *document.source_of(problem.place))
            for problem in error.problems
            if "point" in problem.cause and document.source_of(problem.place) not in blamed
        ]
    return []
