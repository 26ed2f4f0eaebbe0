format: 1
parameters: {tau: 1}
inputs: [u]
outputs: {y: lag}
blocks:
  lag: {type: TransferFunction, numerator: [1], denominator: [tau, 1]}
wires: [u -> lag]
