# After a study of the Maudal plant in Norway. Its published figures are the reservoir's volume and levels, the
# units' ranges, the least flow, the yearly output of about 97 GWh, and the numbers of periods and nodes.
# All else is made up: the curves, the outlet level, the costs, and the 40 years of prices (NOK) and inflow.
#   cascade-sim optimise case.yaml --method sdp --option repeat=true --save-strategy strategy.nc
format: 1
name: Maudal
time: {start: 2026-01-05 00:00, timezone: Europe/Oslo, duration: 52w, period: [8h, 12h, 4h]}
watercourse:
  reservoirs:
    Myrvatn:
      max_volume: 63
      level_curve: {volume: [0, 12, 33, 63], level: [592, 598, 606, 614]}
      spillway: {to: River}
  rivers:
    River: {}
  gates:
    Bypass: {from: Myrvatn, to: River}
  plants:
    Maudal:
      from: Myrvatn
      to: River
      outlet_level: 310
      main_loss_factor: 0.04
      units:
        Francis:
          min_power: 6.57
          max_power: 21.11
          start_cost: 2000
          generator_efficiency: 98
          turbine_efficiency:
            - head: 295
              flow: [2.4, 3.1, 3.8, 4.5, 5.2, 5.9, 6.6, 7.3, 8.0, 8.9]
              efficiency: [78, 83.5, 87.5, 90.4, 92.3, 93.5, 94, 93.7, 92.8, 91]
        Pelton:
          min_power: 0.49
          max_power: 3.71
          start_cost: 400
          generator_efficiency: 97
          turbine_efficiency:
            - head: 295
              flow: [0.18, 0.3, 0.42, 0.54, 0.66, 0.78, 0.9, 1.02, 1.14, 1.26, 1.4, 1.6]
              efficiency: [80, 86, 88.5, 89.3, 89.1, 89.8, 90.4, 90.7, 90.7, 90.5, 90, 89]
initial:
  volume: {Myrvatn: 30}
limits:
  min_flow: {River: 0.35}
market:
  water_value: {Myrvatn: 180000}   # With repeat=true this is only the first guess.
  reserves:
    # Leave out endurance to sell with no water behind it.
    FRR: {direction: both, pooled: true, max_sale: 8, endurance: 12h}
uncertainty:
  stage: 7d
  price:
    history: {file: history.csv, column: price}
    clusters: 5
    profile: [0.884, 1.125, 1.005, 0.884, 1.125, 1.005, 0.884, 1.125, 1.005, 0.884, 1.125, 1.005, 0.884,
              1.125, 1.005, 0.864, 0.975, 0.975, 0.864, 0.975, 0.975]
    reserves:
      FRR:
        history: {file: history.csv, column: reserve}
        clusters: 3
        profile: [1.319, 0.781, 0.879, 1.319, 0.781, 0.879, 1.319, 0.781, 0.879, 1.319, 0.781, 0.879, 1.319,
                  0.781, 0.879, 1.319, 0.928, 0.928, 1.319, 0.928, 0.928]
  inflow:
    history:
      Myrvatn: {file: history.csv, column: inflow}
      River: {file: history.csv, column: inflow, scale: 0.05}   # unregulated
    clusters: 5
