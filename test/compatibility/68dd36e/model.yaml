# turntable.yaml
time: continuous              # or discrete, the default
period: 0.02                  # seconds a step; 1 if left out of a discrete model
states: [angle, rate, load]
inputs: [torque]
parameters: {inertia: 0.5 +- 0.05, friction: 0.2, bias: 0.01}
disturbances: {vibration: 0.005}
equations:
  - der(angle) = rate
  - inertia * der(rate) = torque - friction * rate + load +- 0.02
measurements:
  compass: angle +- 0.01
  gyro: rate + bias + vibration
initial: {rate: 0 +- 1}
limits: {load: [-2, 2]}
angles: [angle, compass]
units: {angle: rad, rate: rad/s, load: N m}
signals:
  torque: {topic: /command, field: data, hold: .inf}
  compass: {topic: /heading, field: data}
  gyro: {topic: /imu, field: angular_velocity.z}
