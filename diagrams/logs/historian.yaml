title: From a historian's export to a validated forecast
description: |
  The export has three runs of a heater in long form, with one row for each tag and time.
  `senseloop fit` finds the constants from two runs, and tests the model on the third.
parameters:
  gain: 0.5  # °C for each % of power
  tau: 100   # time constant of the heating element, in s
  lag: 30    # time constant of the sensor, in s
  start: 25  # temperature at the start of the run, in °C
models:
  heater:
    type: Equations
    inputs: [power]
    states: {H: start, T: start}
    derivatives:
      H: (21 + gain * power - H) / tau
      T: (H - T) / lag
blocks:
  log: {type: DataFile, path: parts/historian.csv, where: {Run: A}, gaps: fill}
  filter:
    type: KalmanFilter
    model: heater
    measures: [T]
    measurement_std: 0.1
    process_std: {H: 0.15}
    process_period: 5
    initial_std: 0.1
wires:
  - log.TI-101 -> filter.y
  - log.JC-102 -> filter.u
record: [log, filter.estimate, filter.std]
