title: A cooled rod with three heaters whose powers oscillate at different frequencies
parameters: {pace: 1}
blocks:
  rod:
    type: ReactionDiffusion
    length: 1
    nodes: 41
    let:
      first: (1 + sin(pace * 1.3 * t)) * exp(-((z - 0.05) / 0.05)^2)
      second: (1 + sin(pace * 0.7 * t)) * exp(-((z - 0.3) / 0.05)^2)
      third: (1 + sin(pace * 2.1 * t)) * exp(-((z - 0.65) / 0.05)^2)
    fields:
      T: {diffusion: 0.02, source: 100 * (first + second + third) - 5 * T}
outputs: {state: rod.state}
simulation: {stop: 20, output_period: 0.1}
