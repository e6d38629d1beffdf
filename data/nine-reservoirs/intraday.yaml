# The data are made up. Two days of the plan for the nine reservoirs, after they have been sold.
format: 1
name: Nine reservoirs, intraday
time: {start: '2026-01-05 00:00', timezone: Europe/Oslo, duration: 2d, period: 15min}
watercourse: watercourse.yaml
initial:
  volume: {R1: 432.0, R2: 172.8, R3: 18.72, R4: 23.04, R5: 1.8, R6: 7.616, R7: 43.2, R8: 54.0, R9: 61.2}
  flow: {P2: 25.0, P3: 4.0, P4: 40.0, P6: 0.0, R6-bypass: 3.0}
inflow:
  R1: {file: inflow.csv, column: R1}
  R2: {file: inflow.csv, column: R2}
  R3: {file: inflow.csv, column: R3}
  R4: {file: inflow.csv, column: R4}
  R5: {file: inflow.csv, column: R5}
  R6: {file: inflow.csv, column: R6}
  R7: {file: inflow.csv, column: R7}
  R8: {file: inflow.csv, column: R8}
  R9: {file: inflow.csv, column: R9}
limits:
  min_flow: {R6-bypass: 3.0}
market:
  currency: EUR
  price: {file: intraday-market.csv, column: price}
  position: {file: intraday-market.csv, column: position}
  buy_price: {file: intraday-market.csv, column: buy}
  sale_price: {file: intraday-market.csv, column: sale}
  imbalance_price:
    short: {file: intraday-market.csv, column: short}
    long: {file: intraday-market.csv, column: long}
  # EUR per Mm3: about 45 EUR for each MWh that the water gives on its way to the sea.
  water_value: {R1: 97500, R2: 68000, R3: 68000, R4: 72800, R5: 72800, R6: 44100, R7: 71900, R8: 40300, R9: 4300}
  reserves:
    aFRR:
      direction: both
      price: 12
      block: 1h
      endurance: 1h
      max_sale: {file: intraday-market.csv, column: aFRR}  # Its market has closed, so no more can be sold.
schedule:
  power:
    P1-G1: {file: intraday-schedule.csv, column: P1-G1}
    P2-G1: {file: intraday-schedule.csv, column: P2-G1}
    P2-G2: {file: intraday-schedule.csv, column: P2-G2}
    P2-G3: {file: intraday-schedule.csv, column: P2-G3}
    P3-G1: {file: intraday-schedule.csv, column: P3-G1}
    P3-G2: {file: intraday-schedule.csv, column: P3-G2}
    P4-G1: {file: intraday-schedule.csv, column: P4-G1}
    P4-G2: {file: intraday-schedule.csv, column: P4-G2}
    P4-G3: {file: intraday-schedule.csv, column: P4-G3}
    P4-G4: {file: intraday-schedule.csv, column: P4-G4}
    P5-G1: {file: intraday-schedule.csv, column: P5-G1}
    P6-G1: {file: intraday-schedule.csv, column: P6-G1}
    P7-G1: {file: intraday-schedule.csv, column: P7-G1}
    P7-G2: {file: intraday-schedule.csv, column: P7-G2}
  gate_flow:
    R2-gate: {file: intraday-schedule.csv, column: R2-gate}
    R4-gate: {file: intraday-schedule.csv, column: R4-gate}
    R6-bypass: {file: intraday-schedule.csv, column: R6-bypass}
  reserve:
    aFRR:  # 30 MW from 06:00 to 16:00 each day
      P1-G1: {file: intraday-schedule.csv, column: aFRR}
      P4-G1: {file: intraday-schedule.csv, column: aFRR}
      P4-G2: {file: intraday-schedule.csv, column: aFRR}
