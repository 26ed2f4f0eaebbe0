title: POD and sensor placement
description: |
  **How many sensors does a profile need, and where?** A rod has 41 unknown temperatures, but only
  three heaters. Proper orthogonal decomposition (POD) of a training run shows that three modes
  (fixed shapes) describe its profiles almost completely. So three sensors could be enough. At
  first, they are evenly spaced.

  **Change** the sensors with `--set sensors.active=placed`. This uses the three positions that
  distinguish the modes best.

  **See** how `relative_rmse` falls from 4 to below 0.03, with the same number of sensors and the
  same noise. The evenly spaced sensors hardly respond to the first heater, so the estimate of its
  effect is mostly noise. The figures of `layout` show the better positions. There, the modes are
  large and differ from each other.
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
