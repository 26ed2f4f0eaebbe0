title: Finding a failing sensor
description: |
  **Can a filter tell which sensor is wrong?** Three thermometers measure one vessel. After 30
  minutes, the third can start to drift. A real plant has no true value to compare with, but it has
  the innovations: each reading minus the reading that the filter predicted.

  **Change** the drift to 0.1 degrees a minute with `--set parameters.drift=0.1`. Then let the filter
  reject readings that are far from its prediction, by adding `--set observer.active=gated`.

  **See** the innovations: in the report under `observer`, or in the editor at its output
  `innovation`. With good sensors, all three are noise around zero, and `nis` is near 1. With the
  drift, the innovation of `T.2` climbs. The other two fall more slowly, because the bad sensor pulls
  the estimate away from them. The sensor that disagrees with the rest is the suspect. With the gate,
  its readings are soon `rejected`, and the estimate returns to the truth.
parameters: {drift: 0}
blocks:
  plant:
    type: Equations
    states: {T: 60}
    derivatives: {T: (60 - T) / 20}
    units: {T: °C}
    process_std: 0.05
    process_period: 0.2
  sensors:
    type: SensorArray
    measures: [T, T, T]
    period: 0.2
    noise_std: 0.3
    faults:
      - {kind: drift, reading: T.2, start: 30, size: drift}
  observer:
    type: Variant
    active: trusting
    choices:
      trusting: {type: KalmanFilter, model: plant, sensors: sensors, process_std: 0.05}
      gated: {type: KalmanFilter, model: plant, sensors: sensors, process_std: 0.05, gate: 3}
  score: {type: Scorer, tolerance: 0.005}
wires:
  - plant -> sensors -> observer.y
  - plant -> score.truth
  - observer.estimate -> score.estimate
record: [plant.state, observer.estimate, observer.std, observer.innovation]
simulation: {stop: 80, output_period: 0.2, time_unit: min}
