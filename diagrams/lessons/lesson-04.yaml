title: The Kalman filter and its consistency
description: |
  **Can a filter's error bars be trusted?** Random upsets push a concentration about. A Kalman
  filter picks its own gain from the size of the upsets and of the sensor's noise. Here it is told
  both truly.

  **Change** `--set parameters.assumed=0.01`, which tells it that the upsets are a tenth as large.

  **See** `coverage`, the share of the time that the truth is in the 95 % band. It falls from about
  0.95 to under 0.2: the band narrows while the error grows. The filter's `nis` rises from 1 to
  about 3, and needs no truth, so it gives the same warning on a real plant.
parameters: {upsets: 0.1, assumed: 0.1}
blocks:
  plant:
    type: Equations
    states: {concentration: 5}
    derivatives: {concentration: (5 - concentration) / 5}
    process_std: upsets
    process_period: 0.1
  sensor: {type: SensorArray, period: 0.1, noise_std: 0.3}
  observer: {type: KalmanFilter, model: plant, sensors: sensor, process_std: assumed}
  score: {type: Scorer}
wires:
  - plant -> sensor -> observer.y
  - plant -> score.truth
  - observer.estimate -> score.estimate
record: [plant.state, observer.estimate, observer.std]
simulation: {stop: 100, output_period: 0.1}
