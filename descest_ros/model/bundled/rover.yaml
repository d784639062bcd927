# A rover that finds its pose from its ranges to four radio beacons. No sensor sees its heading:
# that shows only in how the ranges change as it drives.
time: continuous
period: 0.1
states: [x, y, yaw]
inputs: [speed, turn]
angles: [yaw]
units: {x: m, y: m, yaw: rad, speed: m/s, turn: rad/s, range_$id: m}

disturbances: {slip: 0.03}  # m/s, along the heading
equations:
  - der(x) = (speed + slip) * cos(yaw)
  - der(y) = (speed + slip) * sin(yaw)
  - der(yaw) = turn +- 0.02
measurements:
  range_$id: hypot($east - x, $north - y) +- 0.1
initial: {x: -0.5 +- 0.3, y: -2 +- 0.3, yaw: 0 +- 0.3}

tables:
  beacons:
    id: [1, 2, 3, 4]
    east: [5, -5, -5, 5]
    north: [5, 5, -5, -5]

# A rosette of three loops around the middle. Nothing steers it back, so the noise shifts the
# rosette slowly, by about half a metre in an hour.
excitation:
  speed: {offset: 0.5}
  turn: {offset: 0.4188790204786391, amplitude: 0.25, frequency: 0.05}
