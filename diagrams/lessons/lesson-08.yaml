title: Closing the loop on an estimate
description: |
  **Can a loop control a variable that is not measured?** A PI controller heats a product to 60
  degrees through a jacket. Only the jacket has a thermometer, so the controller uses a filter's
  estimate of the product temperature. This works as long as the model is correct.

  **Change** the heat transfer with `--set parameters.transfer=0.3`. This represents a fouled wall.
  The model still uses 0.5.

  **See** how the estimate stays at 60, while the true product temperature ends several degrees
  lower. Integral action brings the estimate to the set point, but it cannot remove the error of the
  estimate. So the loop looks perfect. The warning comes from the filter's `nis` (normalised
  innovation squared), which is far above 1.
parameters: {transfer: 0.5}
models:
  clean: &vessel
    type: Equations
    inputs: [heat]
    constants: {wall: 0.5}
    states: {jacket: 20, product: 20}
    units: {jacket: °C, product: °C}
    derivatives:
      jacket: heat - wall * (jacket - product)
      product: (wall * (jacket - product) - 0.1 * (product - 20)) / 2
blocks:
  set_point: {type: Constant, value: 60}
  error: {type: Sum, signs: "+-"}
  controller: {type: PID, period: 0.1, kp: 0.4, ki: 0.03, lower: 0, upper: 20}
  plant: {<<: *vessel, constants: {wall: transfer}}
  sensor: {type: SensorArray, measures: [jacket], period: 0.1, noise_std: 0.2}
  observer: {type: KalmanFilter, model: clean, sensors: sensor, process_std: 0.01, initial_std: 1}
  score: {type: Scorer, after: 50}
wires:
  - set_point -> error.in1
  - observer.estimate.product -> error.in2
  - error -> controller -> plant -> sensor -> observer.y
  - controller -> observer.u
  - plant -> score.truth
  - observer.estimate -> score.estimate
record: [plant.state, observer.estimate, controller]
simulation: {stop: 100, output_period: 0.1, time_unit: min}
