title: From a log to an estimate
description: |
  The log contains the power and the temperature of a heater. A filter estimates the temperature `H`
  of the heating element, which has no sensor. `senseloop fit` finds the constants and noise levels.
parameters:
  gain: 0.5  # °C for each % of power
  tau: 100   # time constant of the heating element, in s
  lag: 30    # time constant of the sensor, in s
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
