# A cart on a rail under two beacons: all the keys that came with nonlinear models.
time: continuous
period: 0.05
states: [position, speed]
inputs: [push]
parameters: {drag: 0.3 +- 0.03}
disturbances: {gust: 0.05}
equations:
  - der(position) = speed
  - der(speed) = push + gust - drag * speed * abs(speed)
measurements:
  range_$id: hypot($east - position, $height) +- 0.02
  wheel: speed +- 0.05
tables:
  beacons: {id: [1, 2], east: [-4, 5], height: [2, 2.5]}
initial: {position: 0 +- 0.5, speed: 0 +- 0.2}
limits: {speed: [-5, 5]}
outliers:
  - {outputs: [range_$id], at_most: 1, steps: 8, at_least: 0.5}
signals:
  push: {slew: 1.0}
