title: Observability
description: |
  **Can one sensor give two levels?** An upper tank drains into a lower tank, and a pump takes
  liquid from the lower tank. The filter's initial guesses of both levels are wrong. The only sensor
  is in the upper tank.

  **Change** the position of the sensor with `--set sensor.active=lower`.

  **See** the error and the confidence band of `lower`. With the sensor in the upper tank, they
  never become smaller, because the lower level has no effect on the upper level. With the sensor in
  the lower tank, the filter finds both levels. The rate at which the lower tank fills shows how
  full the upper tank is.
blocks:
  inflow: {type: Schedule, times: [0, 5, 10], values: [1.3, 0.7, 1.2]}
  plant:
    type: Equations
    inputs: [inflow]
    states: {upper: 3, lower: 2}
    derivatives: {upper: inflow - upper / 4, lower: upper / 4 - 1}
    units: {upper: m, lower: m}
  sensor:
    type: Variant
    active: upper
    choices:
      upper: {type: SensorArray, measures: [upper], period: 0.1, noise_std: 0.05}
      lower: {type: SensorArray, measures: [lower], period: 0.1, noise_std: 0.05}
  observer: {type: KalmanFilter, model: plant, sensors: sensor, initial: [4, 3], initial_std: 1}
  score: {type: Scorer, after: 2}
wires:
  - inflow -> plant -> sensor -> observer.y
  - inflow -> observer.u
  - plant -> score.truth
  - observer.estimate -> score.estimate
record: [plant.state, observer.estimate, observer.std]
simulation: {stop: 15, output_period: 0.1, time_unit: min}
