title: From a log to an estimate
description: |
  A heater's power and temperature were logged. A filter estimates the temperature `H` of its
  element, which has no sensor. `senseloop fit` finds the constants and noise levels.
parameters:
  gain: 0.5  # °C for each % of power
  tau: 100   # s, of the element
  lag: 30    # s, of the sensor
models:
  heater:
    type: Equations
    inputs: [power]
    states: {H: 21, T: 21}
    derivatives:
      H: (21 + gain * power - H) / tau
      T: (H - T) / lag
blocks:
  log: {type: DataFile, path: parts/heater.csv, columns: [Power, Temperature], gaps: fill}
  filter:
    type: UKF
    model: heater
    measures: [T]
    measurement_std: 0.5
    process_std: {H: 0.5}
    process_period: 5
    initial_std: 0.5
wires:
  - log.Temperature -> filter.y
  - log.Power -> filter.u
record: [log, filter.estimate, filter.std]
