# The example (78) of Ishihara, Terra and Campos (ACC 2004), with its first Nh.
time: discrete
period: 0.1
states: [x1, x2, x3]
outputs: [y]

E: [[1, 0, 0], [0, 1, 0], [0, 0, 0]]
A: [[0.9, 0, 0], [0, 0.8, 0], [0.2, 0.2, 0.2]]
C: [[1.4, 0.8, 1]]

gaussian:
  process: [1.2, 1.6, 2]
  measurement: [1.6]
  initial: [1, 1, 1]  # the paper states none

# The true matrices are E + Mf d Ne, A + Mf d Nf and C + Mh d Nh, for some d between -1 and 1.
uncertainty:
  Mf: [[0.5], [0.5], [1.3]]
  Ne: [[0.1, 0.1, 0.1]]
  Nf: [[0.1, 0.2, 0.2]]
  Mh: [[0.8]]
  Nh: [[0.659, 5.931, 0.659]]
