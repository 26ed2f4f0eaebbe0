format: 1
inputs: [reading]
outputs: {estimate: filter.estimate}
models:
  still: {type: Equations, states: {x: 0}, updates: {x: x}, period: 1}
blocks:
  filter: {type: UKF, model: still, measures: [x], period: 1, measurement_std: 1, initial_std: 1}
wires: [reading -> filter.y]
