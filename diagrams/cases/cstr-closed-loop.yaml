title: Stirred tank controlled with estimated states
description: |
  This is the unstable, jacketed reactor of Salahshoor, Bayat and Mosallaei. A filter estimates its
  five states from five noisy sensors. The three PI loops use only that estimate. Their set points
  are higher between 5 h and 10 h.
blocks:
  set_points: {type: Schedule, times: [0, 5, 10], values: [[48, 600, 2116.79], [52, 610, 2216.79], [48, 600, 2116.79]]}
  controlled: {type: Select, channels: [V, T, P]}
  error: {type: Sum, signs: "+-"}
  controller:
    type: PID
    period: 0.01
    kp: [5, 8, 0.1]
    ki: [6, 8, 0.2]
    bias: [40, 56.6374, 10.6171]
    lower: 0
    upper: [80, 250, 40]
  plant:
    type: CSTR
    process_std: 0.02%
    process_period: 0.01
    units: {V: ft³, CA: lb mol/ft³, T: °R, Tc: °R, P: lb/ft²}
  sensors:
    type: SensorArray
    measures: [V, CA, T, Tc, P]
    period: 0.01
    noise_std: [0.1%, 1%, 1%, 1%, 1%]  # the best sensors in the catalogue; they cost 36
    catalogue:  # the paper's Table 2, for `senseloop network`
      - {place: V, accuracy: 0.1%, cost: 10}
      - {place: V, accuracy: 0.5%, cost: 8}
      - {place: V, accuracy: 1%, cost: 5}
      - {place: V, accuracy: 2%, cost: 3}
      - {place: CA, accuracy: 1%, cost: 20}
      - {place: CA, accuracy: 2%, cost: 10}
      - {place: [T, Tc, P], accuracy: 1%, cost: 2}
      - {place: [T, Tc, P], accuracy: 2%, cost: 1.5}
  observer:
    type: Variant
    active: ukf
    choices:
      ukf: {type: UKF, model: plant, sensors: sensors, process_std: 0.02%, initial_std: 0.5%}
      ekf: {type: EKF, model: plant, sensors: sensors, process_std: 0.02%, initial_std: 0.5%}
      enkf: {type: EnKF, model: plant, sensors: sensors, process_std: 0.02%, initial_std: 0.5%}
      particle: {type: ParticleFilter, model: plant, sensors: sensors, process_std: 0.02%, initial_std: 0.5%}
      mhe: {type: MHE, model: plant, lower: 0, sensors: sensors, process_std: 0.02%, initial_std: 0.5%}
  score: {type: Scorer}
wires:
  - observer.estimate -> controlled -> error.in1
  - set_points -> error.in2
  - error -> controller
  - controller.out.V -> plant.F
  - controller.out.T -> plant.Fc
  - controller.out.P -> plant.Fvg
  - plant.state -> sensors -> observer.y
  - controller -> observer.u
  - plant.state -> score.truth
  - observer.estimate -> score.estimate
record: [plant.state, observer.estimate, observer.std, sensors, controller]
simulation: {stop: 15, output_period: 0.01, time_unit: h}
