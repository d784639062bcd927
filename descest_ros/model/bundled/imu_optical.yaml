# Position, velocity and accelerometer bias of a hand-held IMU, from its acceleration at 286 Hz and
# an optical fix at 5 Hz. It is made for the BROAD data set (Laidig et al., Data 6(7), 2021), with
# the acceleration turned into the world frame and gravity removed.
#
# On each axis, with h = 0.0035:   x+ = x + h v + h²/2 (a - b),   v+ = v + h (a - b),   b+ = b
#
# `zonotope` suits the slow fix as it is. `interval` is tighter only when it is designed for that
# pattern, which takes about a minute:  -e interval --set every=fix_x=57,fix_y=57,fix_z=57
time: discrete
period: 0.0035
states: [x, y, z, vx, vy, vz, bx, by, bz]
inputs: [ax, ay, az]
outputs: [fix_x, fix_y, fix_z]

A:
  - [1, 0, 0, 0.0035, 0, 0, -6.125e-6, 0, 0]
  - [0, 1, 0, 0, 0.0035, 0, 0, -6.125e-6, 0]
  - [0, 0, 1, 0, 0, 0.0035, 0, 0, -6.125e-6]
  - [0, 0, 0, 1, 0, 0, -0.0035, 0, 0]
  - [0, 0, 0, 0, 1, 0, 0, -0.0035, 0]
  - [0, 0, 0, 0, 0, 1, 0, 0, -0.0035]
  - [0, 0, 0, 0, 0, 0, 1, 0, 0]
  - [0, 0, 0, 0, 0, 0, 0, 1, 0]
  - [0, 0, 0, 0, 0, 0, 0, 0, 1]
B:
  - [6.125e-6, 0, 0]
  - [0, 6.125e-6, 0]
  - [0, 0, 6.125e-6]
  - [0.0035, 0, 0]
  - [0, 0.0035, 0]
  - [0, 0, 0.0035]
  - [0, 0, 0]
  - [0, 0, 0]
  - [0, 0, 0]
C:
  - [1, 0, 0, 0, 0, 0, 0, 0, 0]
  - [0, 1, 0, 0, 0, 0, 0, 0, 0]
  - [0, 0, 1, 0, 0, 0, 0, 0, 0]

# The noise on x stands for the optical system's jitter, and that on v for the accelerometer's
# error. At the start the IMU may be anywhere within 10 m, and moving at up to 5 m/s.
gaussian:
  process: [1.0e-9, 1.0e-9, 1.0e-9, 1.5e-6, 1.5e-6, 1.5e-6, 1.0e-8, 1.0e-8, 1.0e-8]
  measurement: [1.0e-8, 1.0e-8, 1.0e-8]
  initial: [25, 25, 25, 4, 4, 4, 0.01, 0.01, 0.01]
box:
  process: [2.0e-5, 2.0e-5, 2.0e-5, 6.0e-4, 6.0e-4, 6.0e-4, 1.0e-5, 1.0e-5, 1.0e-5]
  measurement: [0.0008, 0.0008, 0.0008]
  initial: [10, 10, 10, 5, 5, 5, 0.2, 0.2, 0.2]
