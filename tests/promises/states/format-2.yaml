state_format: 2
at: 2026-01-06 07:20+01:00
initial:
  volume: {Øvre: 3.872, Pond: 2.112}
  flow: {G1: 20.0}
  power: {G1: 20.0}
  since: {G1: 1880min}
  in_transit:
    Pond:
      until: [7200.0]
      flow: [20.0]
  mean_power: {G1: 20.0}
  period_so_far:
    duration: 440min
    flow: {G1: 20.0}
    power: {G1: 20.0}
    volume_change: {Øvre: -0.26400000000000023, Pond: 0.528}
  interval_so_far:
    duration: 440min
    flow: {G1: 20.0}
    power: {G1: 20.0}
    settings: x12c011d048ab
complete: true
