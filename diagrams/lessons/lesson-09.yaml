title: What a sensor is worth
description: |
  **Buy a better sensor, or another one?** Upsets enter the first of three mixing tanks in a row,
  and an analyser reads the last. All three concentrations matter.

  **Change** `--set sensors.active=better`, an analyser with a tenth of the noise, and then
  `--set sensors.active=another`, the old one and a rough one, twice as noisy, in the first tank.

  **See** `rmse`. The rough sensor gains more than the fine one. By the time an upset reaches the
  last tank it is late and smoothed out, and precision there brings little of it back. A sensor is
  worth what it adds to what the model and the other sensors already know.
blocks:
  plant:
    type: Equations
    states: {first: 5, second: 5, third: 5}
    derivatives: {first: (5 - first) / 2, second: (first - second) / 2, third: (second - third) / 2}
    process_std: {first: 0.1}
    process_period: 0.1
  sensors:
    type: Variant
    active: present
    choices:
      present: {type: SensorArray, measures: [third], period: 0.1, noise_std: 0.1}
      better: {type: SensorArray, measures: [third], period: 0.1, noise_std: 0.01}
      another: {type: SensorArray, measures: [third, first], period: 0.1, noise_std: [0.1, 0.2]}
  observer: {type: KalmanFilter, model: plant, sensors: sensors, process_std: {first: 0.1}}
  score: {type: Scorer}
wires:
  - plant -> sensors -> observer.y
  - plant -> score.truth
  - observer.estimate -> score.estimate
record: [plant.state, observer.estimate]
simulation: {stop: 150, output_period: 0.1}
