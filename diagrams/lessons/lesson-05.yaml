title: Where the EKF fails and the UKF does not
description: |
  **When is a tangent not good enough?** A catalyst bed's temperature is read from its reaction
  rate, which grows e-fold in 10 degrees. The first guess is 15 degrees low, and the filter is told
  that it may be off by as much.

  **Change** `--set observer.active=ukf`.

  **See** the first few samples. The EKF follows the tangent at its guess, far past the truth, and
  takes that step as exact: its band closes, and readings pull it back ever more slowly. The UKF
  tries the curve across its whole spread, stays unsure while that bends, and finds the truth.
blocks:
  plant:
    type: Equations
    states: {temperature: 315}
    derivatives: {temperature: (300 - temperature) / 50}
    outputs: {rate: exp((temperature - 300) / 10)}
  sensor: {type: SensorArray, period: 0.1, noise_std: 0.05}
  observer:
    type: Variant
    active: ekf
    choices:
      ekf: {type: EKF, model: plant, sensors: sensor, initial: 300, initial_std: 15}
      ukf: {type: UKF, model: plant, sensors: sensor, initial: 300, initial_std: 15}
  score: {type: Scorer, after: 2, tolerance: 0.001}
wires:
  - plant.rate -> sensor -> observer.y
  - plant.state -> score.truth
  - observer.estimate -> score.estimate
record: [plant.state, observer.estimate, observer.std]
simulation: {stop: 6, output_period: 0.1}
