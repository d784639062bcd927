# Position, velocity and accelerometer bias of a hand-held IMU, from its acceleration at 286 Hz and
# an optical fix at 5 Hz. It is made for the BROAD data set (Laidig et al., Data 6(7), 2021), with
# the acceleration turned into the world frame and gravity removed.
#
# `zonotope` suits the slow fix as it is. `interval` is tighter only when it is designed for that
# pattern, which takes about a minute:  -e interval --set every=fix_x=57,fix_y=57,fix_z=57
time: discrete
period: 0.0035
states: [x, y, z, vx, vy, vz, bx, by, bz]
inputs: [ax, ay, az]
units: {x: m, y: m, z: m, vx: m/s, vy: m/s, vz: m/s, bx: m/s², by: m/s², bz: m/s²}
parameters: {h: 0.0035, half_h_squared: 6.125e-6}

# The noise on x stands for the optical system's jitter, and that on v for the accelerometer's error.
equations:
  - next(x) = x + h * vx + half_h_squared * (ax - bx) +- 2.0e-5
  - next(y) = y + h * vy + half_h_squared * (ay - by) +- 2.0e-5
  - next(z) = z + h * vz + half_h_squared * (az - bz) +- 2.0e-5
  - next(vx) = vx + h * (ax - bx) +- 6.0e-4
  - next(vy) = vy + h * (ay - by) +- 6.0e-4
  - next(vz) = vz + h * (az - bz) +- 6.0e-4
  - next(bx) = bx +- 1.0e-5
  - next(by) = by +- 1.0e-5
  - next(bz) = bz +- 1.0e-5
measurements:
  fix_x: x +- 0.0008
  fix_y: y +- 0.0008
  fix_z: z +- 0.0008

# At the start the IMU may be anywhere within 10 m, and moving at up to 5 m/s.
initial: {x: 0 +- 10, y: 0 +- 10, z: 0 +- 10, vx: 0 +- 5, vy: 0 +- 5, vz: 0 +- 5,
          bx: 0 +- 0.2, by: 0 +- 0.2, bz: 0 +- 0.2}

gaussian:
  process: [1.0e-9, 1.0e-9, 1.0e-9, 1.5e-6, 1.5e-6, 1.5e-6, 1.0e-8, 1.0e-8, 1.0e-8]
  measurement: [1.0e-8, 1.0e-8, 1.0e-8]
  initial: [25, 25, 25, 4, 4, 4, 0.01, 0.01, 0.01]
