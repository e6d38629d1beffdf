"""What SDDP's stages model, and what they leave out."""

from cascade_sim.errors import listed
from cascade_sim.model.case import Case


def left_out_warnings(case: Case) -> list[str]:
    watercourse = case.watercourse
    machines = watercourse.machines.values()
    things = {
        "the costs of starts and stops": any(m.start_cost or m.stop_cost for m in machines),
        "least up and down times": any(m.min_up_time.seconds or m.min_down_time.seconds for m in machines),
        "ramp times": any(m.ramp_time.seconds for m in machines),
        "ramp rules between two flows": any(
            rule.between for rules in case.limits.ramp_rules.values() for rule in rules
        ),
        "the capacity of creek intakes": bool(watercourse.creek_intakes),
        "all but the mean of the losses in tunnels": bool(watercourse.tunnels),
        "all but the mean of the levels at gates": any(gate.curves for gate in watercourse.gates.values()),
    }
    names = [name for name, is_there in things.items() if is_there]
    return (
        [f"the strategy leaves out {listed(names)}; the schedule keeps to all of the case"] if names else []
    )
