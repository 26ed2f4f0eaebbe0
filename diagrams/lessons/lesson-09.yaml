title: What a sensor is worth
description: |
  **Should you buy a better sensor, or a second one?** Three mixing tanks are connected in series.
  Disturbances enter the first tank, and an analyser measures the last. You need all three
  concentrations.

  **Change** the sensors in two ways. First use `--set sensors.active=better`, an analyser with one
  tenth of the noise. Then use `--set sensors.active=another`. This keeps the old analyser, and adds
  one with twice the noise in the first tank.

  **See** the pooled `rmse`. The added noisy sensor reduces it more than the precise sensor does. A
  disturbance is delayed and smoothed before it reaches the last tank, so a precise reading there
  recovers little information about it. The value of a sensor is the information that it adds to the
  model and the other sensors.
blocks:
  plant:
    type: Equations
    states: {first: 5, second: 5, third: 5}
    derivatives: {first: (5 - first) / 2, second: (first - second) / 2, third: (second - third) / 2}
    units: {first: g/l, second: g/l, third: g/l}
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
simulation: {stop: 150, output_period: 0.1, time_unit: min}
