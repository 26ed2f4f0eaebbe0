format: 1
title: Gluconic acid reactor, observed without its kinetics
description: |
  An observer estimates biomass `X` and gluconic acid `GA` along a tube, from measurements of
  glucose `G` and oxygen `O2`. It does not use the reaction rates (García, Vilas, Banga and Alonso).
  Time is in hours, and concentrations are in g/l. The initial guesses of `X` and `GA` are 15 % too
  high.

  Each choice of `observer.active` is one step closer to a practical design than the one before:

  - `fem` measures whole fields continuously, and uses finite elements.
  - `modes` uses 8 and 7 Laplacian modes instead of 122 values at the nodes.
  - `sampled` takes a sample every half hour and interpolates linearly, so it runs one period late.
  - `paper` uses five glucose sensors and four oxygen sensors instead of whole fields.
  - `improved` has the same sensors and number of modes, but uses the modes of the full transport
    operator.

parameters:
  nodes: 61
  biomass_modes: 8
  acid_modes: 7
  period: 0.5       # sample time
  glucose_noise: 0  # standard deviation of the sensor noise
  oxygen_noise: 0

design:
  training:
    type: Snapshots
    diagram: parts/gluconic-training.yaml
    parameters: {nodes: nodes}
    signal: plant.state
  basis: {type: POD, snapshots: training, modes: {G: 4, O2: 3}, inner_product: mass}
  layout: {type: Placement, basis: basis, count: {G: 5, O2: 4}, criterion: min_eigenvalue}

blocks:
  feed:
    type: Equations
    outputs: {glucose: 115 * (1 + 0.10 * sin(2 * pi * t / 60) + 0.05 * sin(2 * pi * t / 23))}
    units: {glucose: g/l}
  plant: {type: GluconicReactor, nodes: nodes, units: {X: g/l, GA: g/l, G: g/l, O2: g/l}}
  sensors:
    type: Variant
    follows: observer
    choices:
      fem: &everywhere {type: SensorArray, measures: [G, O2]}
      modes: *everywhere
      sampled:
        type: SensorArray
        measures: [G, O2]
        period: period
        noise_std: &noise {G: glucose_noise, O2: oxygen_noise}
      paper: &nine {type: SensorArray, placement: layout, period: period, noise_std: *noise}
      improved: *nine
  fields:
    type: Variant
    follows: observer
    choices:
      fem: &as_is {type: Gain, gain: 1}
      modes: *as_is
      sampled: *as_is
      paper: &fitted {type: Reconstructor, basis: basis, sensors: sensors}
      improved: *fitted
  hold:
    type: Variant
    follows: observer
    choices:
      fem: *as_is
      modes: *as_is
      sampled: &linear {type: FirstOrderHold, period: period, mode: interpolate}
      paper: *linear
      improved: *linear
  observer:
    type: Variant
    active: improved
    choices:
      fem: {type: AsymptoticObserver, model: plant, initial: &guess {X: 1.15 * X, GA: 1.15 * GA}}
      modes: &laplacian
        type: AsymptoticObserver
        model: plant
        initial: *guess
        form: laplacian
        modes: &order {X: biomass_modes, GA: acid_modes}
      sampled: *laplacian
      paper: *laplacian
      improved:
        type: AsymptoticObserver
        model: plant
        initial: *guess
        form: quasi_steady
        modes: *order
  score: {type: Scorer}
  bounds: {type: ErrorBounds}

wires:
  - feed -> plant.feed_glucose
  - feed -> observer.u
  - plant.state -> sensors -> fields -> hold -> observer.y
  - plant.state -> score.truth
  - observer.estimate -> score.estimate
  - plant.state -> bounds.truth
  - observer.estimate -> bounds.estimate

record: [feed, plant.state, observer.estimate]
simulation: {stop: 250, output_period: 0.5, time_unit: h}
