title: POD and sensor placement
description: |
  **How many sensors does a profile need, and where?** A rod has 41 unknown temperatures, but only
  three heaters. POD finds in a training run that three modes hold nearly all of its shapes, so
  three sensors may do. They start evenly spaced.

  **Change** `--set sensors.active=placed`, for the three positions that best tell the modes apart.

  **See** `relative_rmse` fall from 4 to under 0.03, with the same number of sensors and the same
  noise. Evenly spaced, they hardly feel the first heater, so the fit makes it up from noise. The
  figures of `layout` show the better places: where the modes are large and unlike each other.
design:
  training: {type: Snapshots, diagram: parts/rod.yaml, signal: rod.state}
  basis: {type: POD, snapshots: training, modes: 3}
  layout: {type: Placement, basis: basis, count: 3}
blocks:
  plant: {type: Subsystem, diagram: parts/rod.yaml, parameters: {pace: 0.6}}
  sensors:
    type: Variant
    active: even
    choices:
      even: {type: SensorArray, at: {T: [0.25, 0.5, 0.75]}, period: 0.1, noise_std: 0.2}
      placed: {type: SensorArray, placement: layout, period: 0.1, noise_std: 0.2}
  observer: {type: Reconstructor, basis: basis, sensors: sensors}
  score: {type: Scorer}
wires:
  - plant -> sensors -> observer.y
  - plant -> score.truth
  - observer -> score.estimate
record: [plant.state, observer.estimate]
simulation: {stop: 20, output_period: 0.1}
