# A plant like that of Lehtonen (2015), whose data are not public. All data here are made up.
#   cascade-sim optimise case.yaml --option window=14d --option "forecast_price={file: price.csv, column: forecast}"
# For the same plant with an ordinary turbine, name without-pump.yaml after case.yaml.
format: 1
name: Pumped storage
time: {start: 2025-01-01 00:00, timezone: Europe/Helsinki, duration: 365d, period: 1h}
watercourse:
  reservoirs:
    Upper: {max_volume: 12}
  gates:
    Bypass: {from: Upper, max_flow: 150}
  plants:
    Station:
      from: Upper
      units:
        Turbine:
          start_cost: 300
          ramp_time: 6min
          power_curve: {flow: [25, 55, 70], power: [19, 47, 58]}
      pumps:
        Pump:
          unit: Turbine
          start_cost: 300
          ramp_time: 6min
          power_curve: {flow: [30, 45, 52], power: [34, 49, 58]}
initial:
  volume: {Upper: 7}
inflow:
  Upper: {file: inflow.csv, column: Upper}
limits:
  min_volume: {Upper: 1}
  end_volume: {Upper: 7}
market:
  price: {file: price.csv, column: price}
  reserves:
    FCR-N: {direction: both, price: 15, max_sale: 5}
    FCR-D: {direction: up, price: 4, max_sale: 10}
