format: 1
title: Training run for the gluconic acid reactor
description: This run uses a different glucose feed from the run that tests the observer.
parameters: {nodes: 61}
blocks:
  feed:
    type: Equations
    outputs: {glucose: 115 * (1 + 0.12 * sin(2 * pi * t / 83) + 0.06 * sin(2 * pi * t / 17))}
  plant: {type: GluconicReactor, nodes: nodes}
wires:
  - feed -> plant.feed_glucose
record: [plant.state]
simulation: {stop: 250, output_period: 0.5, rtol: 1e-8, atol: 1e-11}
