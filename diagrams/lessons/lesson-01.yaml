title: Why a model alone drifts
description: |
  **Can a good model stand in for a sensor?** This one knows the tank's level at the start and the
  flows in and out. It misses only a leak of 2 % of the flow. With `gain` at 0, the observer runs
  the model and ignores the sensor.

  **Change** `--set parameters.gain=1`, which pulls the model towards each reading.

  **See** the error. Without the pull it grows by the leak in each minute, to 1 m, and would grow
  for ever. With it the error stays near leak / gain, or 0.02 m.
parameters: {gain: 0, leak: 0.02}
models:
  tank:
    type: Equations
    inputs: [inflow]
    states: {level: 2}
    derivatives: {level: inflow - 1}
blocks:
  inflow: {type: Sine, offset: 1, amplitude: 0.1, period: 20}
  plant:
    type: Equations
    inputs: [inflow]
    states: {level: 2}
    derivatives: {level: inflow - 1 - leak}
  sensor: {type: SensorArray, period: 0.1, noise_std: 0.02}
  observer: {type: Luenberger, model: tank, sensors: sensor, gain: gain}
  score: {type: Scorer}
wires:
  - inflow -> plant -> sensor -> observer.y
  - inflow -> observer.u
  - plant -> score.truth
  - observer -> score.estimate
record: [plant.state, observer.estimate]
simulation: {stop: 50, output_period: 0.1}
