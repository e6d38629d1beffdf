# Made up: two lakes, a plant with a pump between them, a bypass and a spill gate.
time:
  starttime: 2031-03-03 00:00:00
  endtime: 2031-03-05 00:00:00
  timeunit: hour
  timeresolution:
    2031-03-03 00:00:00: 1
model:
  reservoir:
    Høgvatn:
      max_vol: 21
      lrl: 510
      hrl: 524
      vol_head: {ref: 0, x: [0, 21, 24], y: [510, 524, 525.5]}
      flow_descr: {ref: 0, x: [524, 525], y: [0, 75]}
      start_vol: 0
      start_head: 517
      inflow:
        2031-03-03 00:00:00: 7
        2031-03-04: 11.5
      energy_value_input: 44
    Tjern:
      max_vol: 8
      lrl: 300
      hrl: 304
      vol_head: {ref: 0, x: [0, 8], y: [300, 304]}
      start_head: 301
  plant:
    Verk:
      outlet_line: 299
      main_loss: [6e-04]
      penstock_loss: [0.003, 0.005]
      time_delay: 2
  generator:
    Verk_G1:
      penstock: 2
      p_min: 9
      p_max: 37
      p_nom: 35
      startcost_const: 140
      gen_eff_curve: {ref: 0, x: [9, 37], y: [96.5, 98.2]}
      turb_eff_curves:
        - {ref: 200, x: [5, 14, 20], y: [84, 93, 91]}
        - {ref: 225, x: [5, 15, 21], y: [85, 94, 92]}
      production_schedule:
        2031-03-03 00:00:00: 0
        2031-03-03 07:00:00: 28
        2031-03-04 19:00:00: NaN
  pump:
    Verk_P1:
      penstock: 1
      p_min: 18
      p_max: 18
      p_nom: 18
      startcost_const: 60
      turb_eff_curves:
        - {ref: 205, x: [8], y: [88]}
        - {ref: 228, x: [7], y: [89]}
  gate:
    Forbi:
      max_discharge: 25
      schedule_m3s:
        2031-03-03 00:00:00: 1.5
    Flom:
  market:
    1:
      sale_price:
        2031-03-03 00:00:00: 31
        2031-03-03 07:00:00: 58
connections:
  - {from: Høgvatn, to: Verk}
  - {from: Verk, to: Tjern}
  - {from: Verk_G1, to: Verk}
  - {from: Verk, to: Verk_P1}
  - {from: Høgvatn, to: Forbi, connection_type: connection_bypass}
  - {from: Forbi, to: Tjern}
  - {from: Høgvatn, to: Flom, connection_type: connection_spill}
  - {from: Flom, to: Tjern}
commands:
  - start sim 4
