title: Observability
description: |
  **Can one sensor tell two levels?** An upper tank drains into a lower one, from which a pump
  draws. The filter's guess of both levels is wrong, and the one sensor is in the upper tank.

  **Change** `--set sensor.active=lower`, which moves the sensor.

  **See** the error and the band of `lower`. From above they never shrink, since the lower level
  has no effect on the upper. From below both levels are found: how fast the lower tank fills
  tells how full the upper one is.
blocks:
  inflow: {type: Schedule, times: [0, 5, 10], values: [1.3, 0.7, 1.2]}
  plant:
    type: Equations
    inputs: [inflow]
    states: {upper: 3, lower: 2}
    derivatives: {upper: inflow - upper / 4, lower: upper / 4 - 1}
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
simulation: {stop: 15, output_period: 0.1}
