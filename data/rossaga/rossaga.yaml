# After the second test case of Helseth and Rex (2023). From them come the plants' 180 and 353 MW, the least flow,
# the ramp limit and the 3-hour periods. All else is made up: the volumes, the curves, the end values, and the
# 40 years of prices (EUR) and inflow. They ran 156 weeks.
#   cascade-sim optimise case.yaml --method sddp --option transition_cuts=10 --save-strategy strategy.nc
format: 1
name: Røssåga
time: {start: 2026-01-05 00:00, timezone: Europe/Oslo, duration: 52w, period: 3h}
watercourse:
  reservoirs:
    Røssvatn: {max_volume: 2300, spillway: {to: Intake}}
    Intake: {max_volume: 20, spillway: {to: River}}
  rivers:
    River: {}
  gates:
    UpperBypass: {from: Røssvatn, to: Intake}
    LowerBypass: {from: Intake, to: River}
  plants:
    Upper:
      from: Røssvatn
      to: Intake
      units:
        UpperUnits:
          power_curve: {flow: [0, 110, 135, 155], power: [0, 132, 159.5, 180]}
    Lower:
      from: Intake
      to: River
      units:
        LowerUnits:
          power_curve: {flow: [0, 115, 142, 165], power: [0, 253, 309, 353]}
initial:
  volume: {Røssvatn: 1500, Intake: 10}
  flow: {Lower: 100}
limits:
  min_flow: {River: 30}
  ramp_up: {Lower: 30}
  ramp_down: {Lower: 30}
market:
  water_value:
    Røssvatn: {volume: [0, 900, 1300, 1700, 2000], value: [42000, 35000, 31000, 27000, 22000]}
    Intake: 20000
uncertainty:
  stage: 7d
  price:
    history: {file: history.csv, column: price}
    clusters: 3
    profile: [0.802, 0.802, 1.154, 1.224, 1.083, 1.123, 1.164, 0.923, 0.802, 0.802, 1.154, 1.224, 1.083,
              1.123, 1.164, 0.923, 0.802, 0.802, 1.154, 1.224, 1.083, 1.123, 1.164, 0.923, 0.802, 0.802,
              1.154, 1.224, 1.083, 1.123, 1.164, 0.923, 0.802, 0.802, 1.154, 1.224, 1.083, 1.123, 1.164,
              0.923, 0.802, 0.782, 0.853, 0.983, 0.953, 1.003, 1.053, 0.883, 0.802, 0.782, 0.853, 0.983,
              0.953, 1.003, 1.053, 0.883]
  inflow:
    noise: 8
    history:
      Røssvatn: {file: history.csv, column: inflow, scale: 0.88}
      Intake: {file: history.csv, column: inflow, scale: 0.12}
