title: The tubular reactor on its limit cycle
parameters: {recycle: 0.5}
blocks:
  plant: {type: TubularReactor, recycle: recycle}
simulation: {stop: 40, output_period: 0.05}
