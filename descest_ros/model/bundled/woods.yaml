# A wheeled robot among 17 poles, which a laser sees by range and bearing: the "Lost in the Woods"
# data set of T. D. Barfoot's course AER1513 (University of Toronto, Apache-2.0).
time: discrete
period: 0.1
states: [x, y, yaw]
inputs: [speed, turn]
angles: [yaw, bearing_$id]
units: {x: m, y: m, yaw: rad, speed: m/s, turn: rad/s, range_$id: m, bearing_$id: rad}
parameters: {d: 0.219}  # the laser is this far ahead of the centre

# Each bound is just above the largest error that motion capture shows in that recording.
disturbances: {slip: 0.8, skid: 0.15}
equations:
  - next(x) = x + period * ((speed + slip) * cos(yaw) - skid * sin(yaw))
  - next(y) = y + period * ((speed + slip) * sin(yaw) + skid * cos(yaw))
  - next(yaw) = yaw + period * turn +- 0.175
measurements:
  range_$id: hypot($x - x - d * cos(yaw), $y - y - d * sin(yaw)) +- 0.16
  bearing_$id: atan2($y - y - d * sin(yaw), $x - x - d * cos(yaw)) - yaw +- 0.14
initial: {x: 3.02 +- 0.1, y: 0.07 +- 0.1, yaw: -2.91 +- 0.1}

tables:
  poles:
    id: [1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15, 16, 17]
    x: [5.36479, 5.67127, 5.47628, 5.45335, 7.26653, 7.86526, 7.26343, 9.50046, 8.98895,
        3.55908, 0.76560, -1.26746, -1.20954, 0.54857, -0.20346, 2.81772, 3.38510]
    y: [0.67126, -0.98398, -2.30056, 2.81979, 1.75776, -0.54825, -1.90184, -1.84311, 0.72538,
        -1.13565, -1.91578, -1.47360, 0.95078, 0.08136, 2.55331, 2.73514, 1.36225]

excitation:
  speed: {offset: 0.3}
  turn: {offset: 0.3, amplitude: 0.2, frequency: 0.05}
