inputs: [rate]
outputs: {level: level, area: zone, fills: counter.state}
blocks:
  level: {type: Integrator, upper: 3}
  pick: {type: Switch, threshold: 1}
  two: {type: Constant, value: 2}
  none: {type: Constant, value: 0}
  zone: {type: Integrator}
  counter: {type: Equations, inputs: [h], states: {n: 0}, events: [{when: h > 1.5, set: {n: n + 1}}]}
wires: [rate -> level -> pick.control, two -> pick.above, none -> pick.below, pick -> zone, level -> counter]
