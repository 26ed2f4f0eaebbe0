title: Tubular reactor with recycle
description: |
  This is the case study of Alonso, Kevrekidis, Banga and Frouzakis (2004). The recycle makes the
  reactor oscillate. Three POD modes describe its limit cycle, and eight sensors are placed to
  distinguish those modes. An observer uses the reduced model to estimate concentration `C` and
  temperature `T` along the whole tube. The feed temperature oscillates, and the observer does not
  know about this disturbance.

  Try `--set layout.criterion=trace`. The sensors are then close together, and the estimate fails.
  `min_diagonal` is the criterion of the paper's guided search.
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
    initial_concentration: -0.75  # already ignited, near the mean of the limit cycle
    initial_temperature: 0.4
  nominal: {type: Constant, value: [0, 0, 0]}  # the observers do not know of the feed's changes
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
        snapshots: training  # used to report the theoretical bound on alpha
        initial: {C: -0.6, T: 0.32}  # an initial error of 20 %
      static: {type: Reconstructor, basis: basis, sensors: sensors}
      ukf: {type: UKF, model: reduced, sensors: sensors, initial: {C: -0.6, T: 0.32}, initial_std: 0.2, process_std: 0.01}
      ekf: {type: EKF, model: reduced, sensors: sensors, initial: {C: -0.6, T: 0.32}, initial_std: 0.2, process_std: 0.01}
      particle: {type: ParticleFilter, members: 200, model: reduced, sensors: sensors, initial: {C: -0.6, T: 0.32}, initial_std: 0.2, process_std: 0.01}
      mhe: {type: MHE, horizon: 3, model: reduced, sensors: sensors, initial: {C: -0.6, T: 0.32}, initial_std: 0.2, process_std: 0.01}
      enkf:  # uses the full model, with 122 states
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
  - nominal -> observer.u
  - plant.state -> score.truth
  - observer.estimate -> score.estimate
record: [plant.state, observer.estimate, feed]
simulation: {stop: 30, output_period: 0.05}
