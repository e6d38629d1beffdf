# The data are made up.
format: 1
name: Two plants, test 2
time: {start: '2026-01-05 00:00', timezone: Europe/Oslo, duration: 1d, period: 15min}
watercourse:
  reservoirs:
    Reservoir1:
      max_volume: 10.0
      spillway:
        level: [105.0, 105.25, 105.5, 106.0, 107.0]
        flow: [0.0, 37.5, 106.1, 300.0, 848.5]
        to: Reservoir2
      level_curve:
        volume: [0.0, 0.758, 1.656, 2.695, 3.875, 5.195, 6.656, 8.258, 10.0, 15.8]
        level: [100.0, 100.625, 101.25, 101.875, 102.5, 103.125, 103.75, 104.375, 105.0, 107.0]
    Reservoir2:
      max_volume: 10.0
      spillway:
        level: [55.0, 55.25, 55.5, 56.0, 57.0]
        flow: [0.0, 37.5, 106.1, 300.0, 848.5]
        to: Reservoir3
      level_curve:
        volume: [0.0, 0.758, 1.656, 2.695, 3.875, 5.195, 6.656, 8.258, 10.0, 15.8]
        level: [50.0, 50.625, 51.25, 51.875, 52.5, 53.125, 53.75, 54.375, 55.0, 57.0]
    Reservoir3:
      max_volume: 100.0
      spillway:
        level: [5.0, 5.25, 5.5, 6.0, 7.0]
        flow: [0.0, 37.5, 106.1, 300.0, 848.5]
      level_curve:
        volume: [0.0, 7.578, 16.563, 26.953, 38.75, 51.953, 66.562, 82.578, 100.0, 158.0]
        level: [0.0, 0.625, 1.25, 1.875, 2.5, 3.125, 3.75, 4.375, 5.0, 7.0]
  plants:
    Plant1:
      from: Reservoir1
      to: Reservoir2
      outlet_level: 50
      penstocks:
        A: {loss_factor: 0}
        B: {loss_factor: 0}
      units:
        Plant1-G1:
          penstock: A
          min_power: 12
          max_power: 50
          turbine_efficiency:
          - head: 50
            flow: [25, 100, 125]
            efficiency: [80, 90, 85]
        Plant1-G2:
          penstock: B
          min_power: 12
          max_power: 50
          turbine_efficiency:
          - head: 50
            flow: [25, 100, 125]
            efficiency: [80, 90, 85]
    Plant2:
      from: Reservoir2
      to: Reservoir3
      outlet_level: 0
      penstocks:
        A: {loss_factor: 0}
        B: {loss_factor: 0}
      units:
        Plant2-G1:
          penstock: A
          min_power: 12
          max_power: 50
          turbine_efficiency:
          - head: 50
            flow: [25, 100, 125]
            efficiency: [80, 90, 85]
        Plant2-G2:
          penstock: B
          min_power: 12
          max_power: 50
          turbine_efficiency:
          - head: 50
            flow: [25, 100, 125]
            efficiency: [80, 90, 85]
initial:
  volume: {Reservoir1: 9.5, Reservoir2: 6.0, Reservoir3: 30.0}
inflow: {Reservoir1: 170}
schedule:
  power: {Plant1-G1: 43, Plant1-G2: 43, Plant2-G1: 43, Plant2-G2: 43}
