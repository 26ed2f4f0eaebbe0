title: The Kalman filter and its consistency
description: |
  **Can you trust a filter's error bars?** Random disturbances (process noise) change a
  concentration. A Kalman filter computes its gain from the size of the process noise and of the
  sensor noise. At first, the filter has the correct value for both.

  **Change** the filter's process noise with `--set parameters.assumed=0.01`. This is one tenth of
  the true value.

  **See** the score `coverage`: the fraction of the time that the true value is inside the 95 %
  band. It falls from about 0.95 to below 0.2, because the band becomes narrower while the error
  grows. The filter's `nis` (normalised innovation squared) rises from 1 to about 3. This score does
  not need the true value, so it gives the same warning on a real plant.
parameters: {upsets: 0.1, assumed: 0.1}
blocks:
  plant:
    type: Equations
    states: {concentration: 5}
    derivatives: {concentration: (5 - concentration) / 5}
    units: {concentration: g/l}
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
simulation: {stop: 100, output_period: 0.1, time_unit: min}
