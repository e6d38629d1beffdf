"""Seeded random watercourses, made to be hard: ponds run dry and over, and tunnels close."""

import numpy as np

import cascade_sim as cs

PERIODS = 12


class RandomRiver:
    def __init__(self, seed, networks):
        self.rng = rng = np.random.default_rng(seed)
        self.names = [f"R{k}" for k in range(rng.integers(1, 7))]
        self.bottom = dict(
            zip(self.names, 100 + np.cumsum(rng.uniform(0, 1, 6) ** 3 * 150)[::-1], strict=False)
        )
        self.parts = {
            key: {}
            for key in ("reservoirs", "junctions", "tunnels", "creek_intakes", "rivers", "plants", "gates")
        }
        keys = (
            "power",
            "discharge",
            "pump_power",
            "pump_flow",
            "gate_flow",
            "gate_opening",
            "tunnel_opening",
        )
        self.schedule = {key: {} for key in (*keys, "hold_level")}
        self.volumes, self.flows, self.inflow, self.outages, self.evaporation = {}, {}, {}, {}, {}
        self.networks = networks
        for name in self.names:
            self.add_lake(name)
        for name in self.names:
            if self.chance(0.7):
                self.add_plant(name, name)
            if self.chance(0.5):
                self.add_gate(name)
        if networks:
            for name in self.names:
                self.add_tunnels(name)

    def case(self):
        return cs.Case(
            time={"start": "2026-01-05 00:00", "duration": f"{PERIODS // 2}h", "period": "30min"},
            watercourse=self.parts,
            initial={"volume": self.volumes, "flow": self.flows},
            inflow=self.inflow,
            evaporation=self.evaporation,
            outages=self.outages,
            schedule=self.schedule,
            market={"price": self.rng.uniform(-20, 90, PERIODS)},
        )

    def chance(self, share):
        return self.rng.random() < share

    def series(self, low, high, zeros=0.3):
        return self.rng.uniform(low, high, PERIODS) * (self.rng.random(PERIODS) > zeros)

    def below(self, name):
        lower = self.names[self.names.index(name) + 1 :]
        return str(self.rng.choice(lower)) if lower and self.chance(0.85) else None

    def way_down(self, name, lake):
        way = {"to": self.below(lake)}
        if self.chance(0.2):
            self.parts["rivers"][f"{name} reach"] = way | self.travel(f"{name} reach")
            self.inflow[f"{name} reach"] = self.series(-1, 5)
            way = {"to": f"{name} reach"}
        return way | self.travel(name)

    def travel(self, name):
        self.flows[name] = self.rng.uniform(0, 30)
        if self.chance(0.15):
            return {
                "spread": {"delay": ["0s", "7min", f"{self.rng.integers(8, 200)}min"], "share": [0.4, 0.6]}
            }
        return {"delay": f"{self.rng.choice([0, 0, 3, 95, 1234.5, 7200, 30000])}s"}

    def add_lake(self, name):
        rng, bottom = self.rng, self.bottom[name]
        size, depth = 10 ** rng.uniform(-4, 2), rng.uniform(1, 30)
        levels = bottom + depth * np.r_[0, np.sort(rng.uniform(0.2, 0.9, 2)), 1]
        spillway = self.way_down(name, name)
        if self.chance(0.6):
            first = rng.choice([0, 0, 5])
            spillway |= {
                "level": bottom + depth + np.array([0, 0.1, 1]),
                "flow": [first, 20, 10 ** rng.uniform(2, 4)],
            }
        curve = {"volume": size * np.array([0, 0.2, 0.6, 1]), "level": levels}
        self.parts["reservoirs"][name] = {"max_volume": size, "level_curve": curve, "spillway": spillway}
        self.volumes[name] = size * rng.choice([0, 1, 1.05, rng.random(), rng.random(), rng.random()])
        self.inflow[name] = self.series(-5, 60)
        if self.chance(0.1):
            self.evaporation[name] = 5

    def hill(self, head):
        if self.chance(0.3):
            return self.rng.uniform(70, 95)
        return [
            {
                "head": head * share,
                "flow": np.array([4, 15, 25]) * share,
                "efficiency": self.rng.uniform(78, 94, 3),
            }
            for share in (0.8, 1.0, 1.3)
        ]

    def add_plant(self, source, lake, way=None):
        rng, name = self.rng, f"P{len(self.parts['plants'])}"
        way = way or self.way_down(name, lake)
        outlet = self.bottom.get(way["to"], 90) + rng.uniform(-3, 3)
        head = max(self.bottom[lake] - outlet, 5)
        most = 0.009 * head * 25
        units = {}
        for number in range(rng.integers(1, 4)):
            unit = {"penstock": str(rng.choice(["A", "B"])), "max_power": most, "start_cost": 10}
            if self.chance(0.2):
                unit["power_curve"] = {"flow": [4, 15, 25], "power": np.array([0.1, 0.65, 1]) * most}
            else:
                unit["turbine_efficiency"] = self.hill(head)
                unit["generator_efficiency"] = {"power": [0.2 * most, most], "efficiency": [95, 98]}
            if self.networks and self.chance(0.15):
                unit["ramp_time"] = "4min"
            units[f"{name}-G{number}"] = unit
        losses = {"flow": [0, 100], "loss": [0, 1]}
        plant = {
            "from": source,
            "outlet_level": outlet,
            "main_loss_factor": 10 ** rng.uniform(-5, -2),
            "penstocks": {"A": {"loss_factor": 10 ** rng.uniform(-5, -2)}, "B": {}},
            "tailrace_loss": [{"level": outlet, **losses}, {"level": outlet + 9, **losses, "loss": [0, 0.4]}],
            "units": units,
        }
        self.parts["plants"][name] = plant | way
        direct = source == lake and way["to"] not in self.parts["junctions"]
        if self.networks and direct and self.chance(0.15):
            self.schedule["hold_level"][name] = self.bottom[lake] + 0.8
        else:
            whole = self.networks and self.chance(0.25)
            for target in [name] if whole else units:
                key, top = ("power", 1.1 * most) if self.chance(0.6) else ("discharge", 28)
                self.schedule[key][target] = self.series(0, top * (len(units) if whole else 1))
        if self.chance(0.15):
            self.outages[f"{name}-G0"] = {"from": "2026-01-05 02:10", "to": "2026-01-05 04:00"}
        if self.networks and way["to"] not in self.parts["rivers"] and self.chance(0.3):
            fixed = {
                "fixed_speed": {"head": [0.7 * head, 1.4 * head], "flow": [12, 8], "efficiency": [85, 88]}
            }
            pump = fixed if self.chance(0.4) else {"pump_efficiency": self.hill(head), "motor_efficiency": 97}
            self.parts["plants"][name]["pumps"] = {f"{name}-P": pump | {"penstock": "A"}}
            key, top = ("pump_power", most) if self.chance(0.5) else ("pump_flow", 20)
            self.schedule[key][f"{name}-P"] = pumping = self.series(0, top, zeros=0.6)
            for section in ("power", "discharge"):
                for target in self.schedule[section].keys() & {name, *units}:
                    self.schedule[section][target] *= pumping == 0

    def add_gate(self, lake):
        name, bottom = f"{lake} gate", self.bottom[lake]
        gate = {"from": lake}
        others = [other for other in self.names if other != lake]
        if others and self.chance(0.25):
            gate["to"] = str(self.rng.choice(others))
            if self.networks and self.chance(0.6):
                gate["difference_curves"] = [{"difference": [0, 0.1, 4], "flow": [0, 8, 50]}]
        else:
            gate |= self.way_down(name, lake)
            if self.networks and self.chance(0.4):
                gate["level_curves"] = [{"level": bottom + np.array([-0.5, 1, 20]), "flow": [0, 15, 90]}]
        self.parts["gates"][name] = gate
        if "level_curves" in gate or "difference_curves" in gate:
            self.schedule["gate_opening"][name] = self.series(0, 1)
        elif self.networks and self.chance(0.2):
            self.schedule["hold_level"][name] = bottom + 0.9
        else:
            self.schedule["gate_flow"][name] = self.series(0, 40)

    def add_tunnel(self, source, to, may_close=True, **sills):
        name = f"T{len(self.parts['tunnels'])}"
        loss = 0 if self.chance(0.05) and to in self.parts["junctions"] else 10 ** self.rng.uniform(-5, -1.5)
        if source in self.bottom and self.chance(0.3):
            sills["from_sill"] = self.bottom[source] + self.rng.uniform(0, 3)
        self.parts["tunnels"][name] = {"from": source, "to": to, "loss_factor": loss, **sills}
        if may_close and self.chance(0.25):
            self.schedule["tunnel_opening"][name] = self.series(0.05, 1)

    def add_tunnels(self, lake):
        rng, junctions, lower = self.rng, self.parts["junctions"], self.below(lake)
        if lower and self.chance(0.3):
            self.add_tunnel(lake, lower, to_sill=self.bottom[lower] + rng.uniform(-1, 6))
        if self.chance(0.1):
            self.add_tunnel(lake, None, to_sill=self.bottom[lake] + rng.uniform(-20, 2))
        if not self.chance(0.5):
            return
        chain = [f"{lake} J{number}" for number in range(rng.integers(1, 4))]
        junctions |= dict.fromkeys(chain, {})  # noqa: RUF024
        plants = len(self.parts["plants"])
        for junction in [chain[-1], *(name for name in chain if self.chance(0.25))]:
            way = None
            if lower and self.chance(0.3):
                way = {"to": f"{junction} tail {len(junctions)}"}
                junctions[way["to"]] = {}
                self.add_tunnel(way["to"], lower, may_close=False)
            self.add_plant(junction, lake, way)
        may_close = not any("pumps" in plant for plant in list(self.parts["plants"].values())[plants:])
        for source, to in zip([lake, *chain], chain, strict=False):
            self.add_tunnel(source, to, may_close)
        for junction in chain:
            if (higher := self.names[: self.names.index(lake)]) and self.chance(0.4):
                self.add_tunnel(higher[-1], junction)
            if self.chance(0.4):
                creek = {"to": junction, "level": self.bottom[lake] + rng.uniform(0, 40), "max_flow": 6}
                creek |= {"loss_factor": rng.choice([0, 0.01]), "overflow": {"to": lower}}
                self.parts["creek_intakes"][f"{junction} creek"] = creek
                self.inflow[f"{junction} creek"] = self.series(0, 10)


def random_case(seed, networks):
    return RandomRiver(seed, networks).case()
