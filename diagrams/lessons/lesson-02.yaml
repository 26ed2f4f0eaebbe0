title: Luenberger gain against noise
description: |
  **If some gain is good, is more gain better?** An observer follows a heated vessel through a
  noisy thermometer. Its model is exact, but its first guess is 20 degrees too low.

  **Change** `--set parameters.gain=5`, from 0.3.

  **See** `settling_time` fall from about 5 minutes to under 1, while `rmse`, taken once both have
  settled, grows about four times. The gain that forgets a bad guess also lets the noise in.
parameters: {gain: 0.3}
blocks:
  heater: {type: Sine, offset: 50, amplitude: 20, period: 30}
  plant:
    type: Equations
    inputs: [heater]
    states: {temperature: 50}
    derivatives: {temperature: (heater - temperature) / 10}
  sensor: {type: SensorArray, period: 0.05, noise_std: 1}
  observer: {type: Luenberger, model: plant, sensors: sensor, gain: gain, initial: 30}
  score: {type: Scorer, after: 20}
wires:
  - heater -> plant -> sensor -> observer.y
  - heater -> observer.u
  - plant -> score.truth
  - observer -> score.estimate
record: [plant.state, observer.estimate]
simulation: {stop: 80, output_period: 0.05}
