# Example 1 of Zhuk and Petreczky, "Minimax Observers for Linear DAEs".
#
# Two equations for four states: nothing fixes x3 and x4, so the pencil is not regular.
#   dx1/dt = x3 + f1
#   dx2/dt = -x1 - x4 + f2
time: continuous
period: 0.01
states: [x1, x2, x3, x4]
outputs: [y1, y2, y3]

E: [[1, 0, 0, 0], [0, 1, 0, 0]]
A: [[0, 0, 1, 0], [-1, 0, 0, -1]]
C: [[1, 0, 0, 0], [0, 0, 0, 1], [0, 1, 0, 0]]

# Noise of finite energy can be anything at one instant, so seeing x1 or x4 does not bound them.
# Only x2, which integrates both, can be estimated: to within 3^(1/4).
energy:
  process: [1, 1]
  measurement: [1, 1, 1]
  initial: [1, 1, 1, 1]

excitation:
  x3: {amplitude: 1, frequency: 0.3, phase: 1.5707963267948966}
  x4: {amplitude: 2, frequency: 0.2}
