format: 1
title: Gluconic acid reactor, observed without its kinetics
description: |
  Biomass `X` and gluconic acid `GA` along a tube are estimated from glucose `G` and oxygen `O2`,
  with no use of the reaction rates (García, Vilas, Banga and Alonso). Time is in hours, and
  concentrations are in g/l. The first guess of both is 15 % too high.

  Each choice of `observer.active` takes one more step from theory to practice:

  - `fem`: whole fields, measured all the time, on finite elements.
  - `modes`: 8 and 7 Laplacian modes in place of 122 nodal values.
  - `sampled`: samples every half hour, with straight lines between them, so one period late.
  - `paper`: five glucose and four oxygen sensors in place of whole fields.
  - `improved`: the same sensors and order, with modes of the whole transport operator.

parameters:
  nodes: 61
  biomass_modes: 8
  acid_modes: 7
  period: 0.5       # between samples
  glucose_noise: 0  # standard deviations of a sample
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
  plant: {type: GluconicReactor, nodes: nodes}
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
simulation: {stop: 250, output_period: 0.5}
