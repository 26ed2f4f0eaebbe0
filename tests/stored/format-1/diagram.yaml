format: 1
title: A diagram that uses every section
description: A heated rod, watched through *two* sensors.
parameters: {diffusivity: 0.1, power: 10 * diffusivity}
models:
  drift: {type: Equations, states: {x: 0}, updates: {x: x}, period: 0.5}
design:
  basis: {type: SavedBasis, path: layout.json}
  layout: {type: SavedLayout, path: layout.json}
blocks:
  step: {type: Step, time: 0.5, after: power}
  heater: {type: Subsystem, diagram: lag.yaml, parameters: {tau: 0.25}}
  rod:
    type: ReactionDiffusion
    length: 1
    nodes: 5
    inputs: [heat]
    fields:
      T: {diffusion: diffusivity, initial: 1 - z^2, left: {flux: heat}, right: {value: 0}}
  sensors: {type: SensorArray, placement: layout, period: 0.5}
  observer:
    type: Variant
    active: static
    choices:
      static: {type: Reconstructor, basis: basis, sensors: sensors}
  level: {type: KalmanFilter, model: drift, measures: [x], period: 0.5, measurement_std: 1, initial_std: 1}
  score: {type: Scorer, after: 1}
wires:
  - step -> heater -> rod.heat
  - rod.state -> sensors -> observer.y
  - step -> level.y
  - rod.state -> score.truth
  - observer.estimate -> score.estimate
record: [heater, rod.state.T, observer.estimate, level.estimate]
simulation: {start: 0, stop: 2, output_period: 0.5, solver: auto, rtol: 1e-9, seed: 0}
positions: {step: [0, 0]}
