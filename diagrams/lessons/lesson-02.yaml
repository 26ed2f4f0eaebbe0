title: Luenberger gain and noise
description: |
  **Is a higher observer gain always better?** An observer estimates the temperature of a heated
  vessel from a noisy thermometer. Its model is exact, but its initial guess is 20 degrees too low.

  **Change** the gain from 0.3 to 5 with `--set parameters.gain=5`.

  **See** how `settling_time` falls from about 5 minutes to less than 1: the estimate reaches the
  truth sooner. But `rmse`, which is measured after both runs have settled, becomes about four times
  as large. A high gain corrects a bad guess quickly, but it also passes more noise to the estimate.
parameters: {gain: 0.3}
blocks:
  heater: {type: Sine, offset: 50, amplitude: 20, period: 30}
  plant:
    type: Equations
    inputs: [heater]
    states: {temperature: 50}
    derivatives: {temperature: (heater - temperature) / 10}
    units: {temperature: °C}
  sensor: {type: SensorArray, period: 0.05, noise_std: 1}
  observer: {type: Luenberger, model: plant, sensors: sensor, gain: gain, initial: 30}
  score: {type: Scorer, after: 20}
wires:
  - heater -> plant -> sensor -> observer.y
  - heater -> observer.u
  - plant -> score.truth
  - observer -> score.estimate
record: [plant.state, observer.estimate]
simulation: {stop: 80, output_period: 0.05, time_unit: min}
