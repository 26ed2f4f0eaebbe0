title: Observing without kinetics
description: |
  **What if the rate law is wrong?** Biomass `X` grows on substrate `S` in a stirred fermenter. Only
  `S` is measured. The cells grow 30 % more slowly than the model says. An extended Kalman filter
  (EKF) relies on the model's rate law.

  **Change** the observer with `--set observer.active=asymptotic`. This observer uses only the
  yields and the flows.

  **See** the error in `X`. The EKF concludes from the slow substrate uptake that there are few
  cells, so its estimate stays too low. The asymptotic observer tracks X + S / 2, which growth does
  not change. So its error decays to zero for any rate law. The disadvantage is that the error
  decays only at the dilution rate: by a factor of e in 10 hours.
parameters: {growth: 0.35, dilution: 0.1}
models:
  believed: &fermenter
    type: Equations
    constants: {fastest: 0.5}
    states: {X: 3, S: 2}
    units: {X: g/l, S: g/l}
    reactions:
      growing: {rate: fastest * S / (2 + S) * X, yields: {X: 1, S: -2}}
    exchange:
      X: {coefficient: dilution}
      S: {coefficient: dilution, surroundings: 10 + 3 * sin(t / 5)}
blocks:
  plant: {<<: *fermenter, constants: {fastest: growth}}
  sensor: {type: SensorArray, measures: [S], period: 0.1, noise_std: 0.02}
  observer:
    type: Variant
    active: ekf
    choices:
      ekf: {type: EKF, model: believed, sensors: sensor, initial: [4, 2], initial_std: 1, process_std: 0.02}
      asymptotic: {type: AsymptoticObserver, model: believed, initial: {X: 4}}
  score: {type: Scorer, after: 40}
wires:
  - plant -> sensor -> observer.y
  - plant -> score.truth
  - observer.estimate -> score.estimate
record: [plant.state, observer.estimate]
simulation: {stop: 80, output_period: 0.1, time_unit: h}
