format: 1
inputs: [rate]
outputs: {level: level, late: pipe, alarm: relay}
blocks:
  level: {type: Integrator}
  pipe: {type: TransportDelay, delay: 6}
  relay: {type: Relay, on_above: 3, off_below: 1}
wires: [rate -> level -> pipe, level -> relay]
