title: Why a model alone drifts
description: |
  **Can a good model replace a sensor?** This model knows the initial level of a tank, and the flows
  in and out. Its only error is that it ignores a leak of 2 % of the flow. With `gain` at 0, the
  observer simulates the model and ignores the sensor.

  **Change** the gain with `--set parameters.gain=1`. Each reading then corrects the model.

  **See** how the error changes. Without correction, it grows every minute by the amount that leaks.
  It reaches 1 m, and would never stop growing. With correction, it stays near leak / gain, which is
  0.02 m.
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
    units: {level: m}
  sensor: {type: SensorArray, period: 0.1, noise_std: 0.02}
  observer: {type: Luenberger, model: tank, sensors: sensor, gain: gain}
  score: {type: Scorer}
wires:
  - inflow -> plant -> sensor -> observer.y
  - inflow -> observer.u
  - plant -> score.truth
  - observer -> score.estimate
record: [plant.state, observer.estimate]
simulation: {stop: 50, output_period: 0.1, time_unit: min}
