format: 1
inputs: [reading, power]
outputs: {estimate: filter.estimate, std: filter.std, loss: filter.unknowns}
models:
  room:
    type: Equations
    inputs: [power]
    constants: {loss: 0}
    states: {T: 0}
    derivatives: {T: power - T / 2 - loss}
blocks:
  filter:
    type: Variant
    choices:
      KalmanFilter: &filter
        type: KalmanFilter
        model: room
        measures: [T]
        period: 1
        measurement_std: 0.5
        process_std: 0.2
        initial_std: 1
        unknowns: {loss: {initial_std: 1}}
      EKF: {<<: *filter, type: EKF}
      UKF: {<<: *filter, type: UKF, smooth: true}
      MHE: {<<: *filter, type: MHE, horizon: 3}
      EnKF: {<<: *filter, type: EnKF, members: 200}
      ParticleFilter: {<<: *filter, type: ParticleFilter, members: 500}
wires: [reading -> filter.y, power -> filter.u]
