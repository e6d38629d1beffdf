# A cascade of the size that Helseth, Fodstad and Mo (2016) study. From them come the 986 MW, the least outputs of
# P4 and P5, P5's 330 MW, the 10% for reserves, and the numbers of stages, periods, blocks, nodes and noise terms.
# All else is made up: the river, the curves, the end values, and the 80 years of prices (EUR) and inflow.
#   cascade-sim optimise case.yaml --method sddp --save-strategy strategy.nc
format: 1
name: Seven reservoirs
time: {start: 2026-01-05 00:00, timezone: Europe/Oslo, duration: 104w, period: [8h, 12h, 4h]}
watercourse:
  reservoirs:
    R1:
      max_volume: 260
      level_curve: {volume: [0, 104, 260], level: [1150, 1165, 1180]}
      spillway: {to: R2}
    R2:
      max_volume: 180
      level_curve: {volume: [0, 72, 180], level: [940, 950, 960]}
      spillway: {to: R4}
    R3:
      max_volume: 520
      level_curve: {volume: [0, 208, 520], level: [1010, 1030, 1050]}
      spillway: {to: R4}
    R4:
      max_volume: 25
      level_curve: {volume: [0, 10, 25], level: [734, 737, 740]}
      spillway: {to: R5}
    R5:
      max_volume: 40
      level_curve: {volume: [0, 16, 40], level: [442, 446, 450]}
    R6:
      max_volume: 300
      level_curve: {volume: [0, 120, 300], level: [1180, 1195, 1210]}
      spillway: {to: R7}
    R7:
      max_volume: 450
      level_curve: {volume: [0, 180, 450], level: [765, 782.5, 800]}
      spillway: {to: R5}
  gates:
    B1: {from: R1, to: R2}
    B2: {from: R2, to: R4}
    B3: {from: R3, to: R4}
    B4: {from: R4, to: R5}
    B5: {from: R5}
    B6: {from: R6, to: R7}
    B7: {from: R7, to: R5}
  plants:
    P1:
      from: R1
      to: R2
      outlet_level: 960
      units:
        G1:
          min_power: 9
          max_power: 45
          turbine_efficiency: [{head: 205, flow: [3.7, 12.4, 18.6, 21.9, 27.8], efficiency: [76, 89, 92.5, 92, 88.5]}]
    P2:
      from: R2
      to: R4
      outlet_level: 740
      units:
        G2:
          min_power: 12
          max_power: 60
          turbine_efficiency: [{head: 210, flow: [4.9, 16.2, 24.3, 28.5, 36.2], efficiency: [76, 89, 92.5, 92, 88.5]}]
    P3:
      from: R3
      to: R4
      outlet_level: 740
      units:
        G3:
          min_power: 22
          max_power: 110
          turbine_efficiency: [{head: 290, flow: [6.4, 21.5, 32.2, 37.8, 48.1], efficiency: [76, 89, 92.5, 92, 88.5]}]
    P4:
      from: R4
      to: R5
      outlet_level: 450
      units:
        G4:
          min_power: 70
          max_power: 200
          turbine_efficiency: [{head: 287, flow: [11.8, 39.5, 59.2, 69.5, 88.4], efficiency: [76, 89, 92.5, 92, 88.5]}]
    P5:
      from: R5
      outlet_level: 20
      units:
        G5:
          min_power: 50
          max_power: 330
          turbine_efficiency: [{head: 426, flow: [13.2, 43.9, 65.8, 77.2, 98.3], efficiency: [76, 89, 92.5, 92, 88.5]}]
    P6:
      from: R6
      to: R7
      outlet_level: 800
      units:
        G6:
          min_power: 17
          max_power: 86
          turbine_efficiency: [{head: 395, flow: [3.7, 12.3, 18.5, 21.7, 27.6], efficiency: [76, 89, 92.5, 92, 88.5]}]
    P7:
      from: R7
      to: R5
      outlet_level: 450
      units:
        G7:
          min_power: 31
          max_power: 155
          turbine_efficiency: [{head: 332.5, flow: [7.9, 26.4, 39.6, 46.5, 59.1], efficiency: [76, 89, 92.5, 92, 88.5]}]
initial:
  volume: {R1: 169, R2: 117, R3: 338, R4: 16.25, R5: 26, R6: 195, R7: 292.5}
market:
  water_value:
    R1: {volume: [0, 104, 169, 221], value: [130100, 113100, 99000, 79200]}
    R2: {volume: [0, 72, 117, 153], value: [106400, 92600, 81000, 64800]}
    R3: {volume: [0, 208, 338, 442], value: [115700, 100600, 88000, 70400]}
    R4: {volume: [0, 10, 16.25, 21.25], value: [82200, 71500, 62600, 50000]}
    R5: {volume: [0, 16, 26, 34], value: [49100, 42700, 37400, 29900]}
    R6: {volume: [0, 120, 195, 255], value: [133000, 115700, 101200, 81000]}
    R7: {volume: [0, 180, 292.5, 382.5], value: [87500, 76100, 66600, 53200]}
  reserves:
    FCR:   # Add "endurance: 8h" for the requirement of stored water.
      direction: both
      max_share: 0.1
      block: 7d
      pattern: [night, day, evening, night, day, evening, night, day, evening, night, day, evening,
                night, day, evening, weekend night, weekend day, weekend evening,
                weekend night, weekend day, weekend evening]
uncertainty:
  stage: 7d
  price:
    history: {file: history.csv, column: price}
    clusters: 3
    profile: [0.884, 1.125, 1.005, 0.884, 1.125, 1.005, 0.884, 1.125, 1.005, 0.884, 1.125, 1.005, 0.884,
              1.125, 1.005, 0.864, 0.975, 0.975, 0.864, 0.975, 0.975]
    reserves:
      FCR:
        history: {file: history.csv, column: reserve}
        clusters: 3
        profile: [1.319, 0.781, 0.879, 1.319, 0.781, 0.879, 1.319, 0.781, 0.879, 1.319, 0.781, 0.879, 1.319,
                  0.781, 0.879, 1.319, 0.928, 0.928, 1.319, 0.928, 0.928]
  inflow:
    noise: 12
    history:
      R1: {file: history.csv, column: inflow, scale: 0.083}
      R2: {file: history.csv, column: inflow, scale: 0.042}
      R3: {file: history.csv, column: inflow, scale: 0.158}
      R4: {file: history.csv, column: inflow, scale: 0.050}
      R5: {file: history.csv, column: inflow, scale: 0.025}
      R6: {file: history.csv, column: inflow, scale: 0.075}
      R7: {file: history.csv, column: inflow, scale: 0.108}
