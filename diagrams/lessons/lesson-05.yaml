title: Where the EKF fails and the UKF does not
description: |
  **When is linearisation not good enough?** A filter estimates the temperature of a catalyst bed
  from the measured reaction rate. The rate grows by a factor of e for every 10 degrees. The initial
  guess is 15 degrees too low, and the filter knows that the error can be this large.

  **Change** the filter with `--set observer.active=ukf`.

  **See** the first few samples. The extended Kalman filter (EKF) linearises at its guess, and
  overshoots far past the true value. It treats that step as exact, so its confidence band becomes
  very narrow. Later readings then correct it more and more slowly. The unscented Kalman filter
  (UKF) evaluates the rate over its whole range of uncertainty. It keeps a wide band while the rate
  is nonlinear over that range, and it finds the true value.
blocks:
  plant:
    type: Equations
    states: {temperature: 315}
    derivatives: {temperature: (300 - temperature) / 50}
    outputs: {rate: exp((temperature - 300) / 10)}
    units: {temperature: K}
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
simulation: {stop: 6, output_period: 0.1, time_unit: min}
