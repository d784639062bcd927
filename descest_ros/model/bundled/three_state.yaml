# The example of Merhy, Stoica Maniu, Alamo and Camacho (ICSTCC 2019).
time: discrete
period: 0.1
states: [x1, x2, x3]
inputs: [u1, u2]
outputs: [y1, y2]

# The last row of E is zero, so the last equation is a constraint on one instant:
# 0 = -x1 + 0.5 x2 + x3 + w3.
E: [[1, 0, 0], [0, 1, 0], [0, 0, 0]]
A: [[0.5, 0, 0], [0.8, 0.95, 0], [-1, 0.5, 1]]
B: [[1, 0], [0, 1], [0, 0]]
C: [[1, 0, 1], [1, -1, 0]]

box:
  process: [0.1, 1.5, 0.6]
  measurement: [0.5, 1.5]
  initial_shape: [1, 1, 1]  # the unit ball

# The paper's input: 0.5 sin(t) + 1 and -2 cos(t), with t going from 0 to 5 pi in 50 steps.
excitation:
  u1: {offset: 1, amplitude: 0.5, frequency: 0.5}
  u2: {amplitude: 2, frequency: 0.5, phase: -1.5707963267948966}
