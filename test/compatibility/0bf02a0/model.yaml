# A cart with an unknown load, and every key that the first release read.
time: continuous
period: 0.02
states: [position, speed, load]
inputs: [force]
outputs: [encoder, tachometer]
E: [[1, 0, 0], [0, 2.0, 0], [0, 0, 1]]
A: [[0, 1, 0], [0, -0.5, 1], [0, 0, -1]]
B: [0, 1, 0]
C: {file: C.csv}
D: [[0], [0]]
initial_state: [0.1, 0, 0]
box: {process: [0.001, 0.1, 2], measurement: [0.05, 0.1], initial: [1, 1, 1], shared: false}
gaussian: {process: [1.0e-7, 1.0e-4, 0.1], measurement: [0.001, 0.004], initial: [1, 1, 1]}
signals:
  force: {topic: /cart/command, field: wrench.force.x, hold: 0.5}
  encoder: {topic: /joint_states, field: "position[cart]", type: sensor_msgs/msg/JointState}
  tachometer: {topic: /joint_states, field: "velocity[0]", scale: 2.0, offset: 0.1}
truth:
  position: {topic: /mocap, field: pose.position.x}
excitation:
  force: {offset: 0.1, amplitude: 0.5, frequency: 0.5, phase: 1.0}
options:
  kalman: {gate: 0.999999}
  interval: {window: 4, certificates: 1}
  exact: {window: 4}
