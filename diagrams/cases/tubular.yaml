title: Tubular reactor with recycle
description: |
  The case study of Alonso, Kevrekidis, Banga and Frouzakis (2004). Recycle makes the reactor
  oscillate. Three POD modes describe its limit cycle, eight sensors are placed so that those modes
  can be told apart, and an observer on the reduced model estimates concentration `C` and
  temperature `T` all along the tube, while a swing in the feed temperature that it does not know
  of disturbs the plant.

  Try `--set layout.criterion=trace`: the sensors crowd together, and the estimate is lost.
  `min_diagonal` is the paper's own guided search.
parameters: {recycle: 0.5, probes: 8}
design:
  training:
    type: Snapshots
    diagram: parts/tubular-training.yaml
    parameters: {recycle: recycle}
    signal: plant.state
    after: 20
    positions: 16
  basis: {type: POD, snapshots: training, energy: 0.999}
  layout: {type: Placement, basis: basis, count: probes, criterion: min_eigenvalue}
  reduced: {type: Galerkin, model: plant, basis: basis}
blocks:
  feed: {type: Sine, amplitude: 0.02, period: 7}
  plant:
    type: TubularReactor
    recycle: recycle
    initial_concentration: -0.75  # alight, near the limit cycle's mean
    initial_temperature: 0.4
  sensors: {type: SensorArray, placement: layout, period: 0.05, noise_std: 0.005}
  observer:
    type: Variant
    active: luenberger
    choices:
      luenberger:
        type: Luenberger
        model: reduced
        sensors: sensors
        alpha: 30
        snapshots: training  # to report the theorem's bound on alpha
        initial: {C: -0.6, T: 0.32}  # 20 % off
      static: {type: Reconstructor, basis: basis, sensors: sensors}
      ukf: {type: UKF, model: reduced, sensors: sensors, initial: {C: -0.6, T: 0.32}, initial_std: 0.2, process_std: 0.01}
      ekf: {type: EKF, model: reduced, sensors: sensors, initial: {C: -0.6, T: 0.32}, initial_std: 0.2, process_std: 0.01}
      particle: {type: ParticleFilter, members: 200, model: reduced, sensors: sensors, initial: {C: -0.6, T: 0.32}, initial_std: 0.2, process_std: 0.01}
      mhe: {type: MHE, horizon: 3, model: reduced, sensors: sensors, initial: {C: -0.6, T: 0.32}, initial_std: 0.2, process_std: 0.01}
      enkf:  # on all 122 states
        type: EnKF
        model: plant
        sensors: sensors
        members: 20
        localisation: 1
        initial: {C: -0.6, T: 0.32}
        initial_std: 0.15
        process_std: 0.01
        rtol: 1e-3
        atol: 1e-4
  score: {type: Scorer, after: 5}
wires:
  - feed -> plant.feed_temperature
  - plant.state -> sensors -> observer.y
  - plant.state -> score.truth
  - observer.estimate -> score.estimate
record: [plant.state, observer.estimate, feed]
simulation: {stop: 30, output_period: 0.05}
