"""Robots, cars and a quadrotor."""

from math import atan, atan2, cos, hypot, sin, tan

from support.physics.plant import Plant, reads


def unicycle_bias():
    """A unicycle on its wheel speed and a gyro with a bias, with a GPS at half the rate."""
    text = """
    time: continuous
    period: 0.1
    states: [x, y, yaw, bias]
    inputs: [speed, gyro]
    angles: [yaw, compass]
    disturbances: {slip: 0.03, skid: 0.01}
    equations:
      - der(x) = (speed + slip)*cos(yaw) - skid*sin(yaw)
      - der(y) = (speed + slip)*sin(yaw) + skid*cos(yaw)
      - der(yaw) = gyro - bias +- 0.008
      - der(bias) = 0 +- 1.0e-6
    measurements: {east: x +- 0.06, north: y +- 0.06, compass: yaw +- 0.02}
    initial: {bias: 0 +- 0.02}
    limits: {x: [-200, 200], y: [-200, 200], bias: [-0.05, 0.05]}
    """

    def motion(z, u, w, p):
        (_, _, yaw, bias), (speed, gyro), (noise, drift, slip, skid) = z, u, w
        return *_rotated(speed + slip, skid, yaw), gyro - bias + noise, drift

    return Plant(
        text,
        coarse=0.5,
        steps=200,
        start=(0, 0, 0, 0.008),
        motion=motion,
        sense=reads(0, 1, 2),
        control=lambda t, z, p: (1.0, 0.1 * sin(0.1 * t) + z[3]),
        intervals={"east": 0.2, "north": 0.2},
    )


def pose_increments():
    """A robot that uses the increments of a drifting odometry, with a GPS at half the rate."""
    text = """
    time: discrete
    period: 0.1
    states: [x, y, yaw, ox, oy, oyaw]
    angles: [yaw, oyaw, vyaw, compass]
    equations:
      - next(x) = x + cos(yaw - oyaw)*(next(ox) - ox) - sin(yaw - oyaw)*(next(oy) - oy) +- 0.005
      - next(y) = y + sin(yaw - oyaw)*(next(ox) - ox) + cos(yaw - oyaw)*(next(oy) - oy) +- 0.005
      - next(yaw) = yaw + next(oyaw) - oyaw +- 0.002
    measurements:
      vx: ox +- 1.0e-6
      vy: oy +- 1.0e-6
      vyaw: oyaw +- 1.0e-6
      east: x +- 0.06
      north: y +- 0.06
      compass: yaw +- 0.02
    initial: {x: 3 +- 0.1, y: -2 +- 0.1, yaw: 1 +- 0.05}
    limits: {x: [-50, 50], y: [-50, 50], ox: [-50, 50], oy: [-50, 50]}
    """

    def motion(z, u, w, p):
        x, y, yaw, ox, oy, oyaw = z
        ahead, turn = u[0] * p.period, u[1] * p.period
        dx, dy = _rotated(ahead, 0, yaw + turn / 2)
        dox, doy = _rotated(ahead, 0, oyaw + turn / 2)
        return x + dx + w[0], y + dy + w[1], yaw + turn + w[2], ox + dox, oy + doy, oyaw + turn

    return Plant(
        text,
        coarse=0.5,
        steps=200,
        start=(3, -2, 1, 0, 0, 0),
        motion=motion,
        sense=reads(3, 4, 5, 0, 1, 2),
        load=lambda t: (1.02, 0.31),  # The speed and the turn rate that the odometry believes.
        intervals={"east": 0.2, "north": 0.2},
    )


def kinematic_bicycle():
    """A car whose tyres do not slip, with play in its steering, a speedometer and a GPS."""
    text = """
    time: continuous
    period: 0.1
    states: [x, y, yaw, v]
    inputs: [accel, steer]
    angles: [yaw, compass]
    parameters: {wheelbase: 2.7}
    disturbances: {play: 0.005}
    equations:
      - der(x) = v*cos(yaw) +- 0.05
      - der(y) = v*sin(yaw) +- 0.05
      - der(yaw) = v*tan(steer + play)/wheelbase
      - der(v) = accel +- 0.2
    measurements: {east: x +- 0.5, north: y +- 0.5, speed: v +- 0.1, compass: yaw +- 0.02}
    initial: {x: 0.3 +- 1, y: -0.4 +- 1, yaw: 0.4 +- 0.3, v: 5.2 +- 1}
    limits: {x: [-1000, 1000], y: [-1000, 1000], v: [-10, 40]}
    """

    def motion(z, u, w, p):
        (_, _, yaw, v), (accel, steer) = z, u
        turn = v * tan(steer + w[3]) / p.wheelbase
        return v * cos(yaw) + w[0], v * sin(yaw) + w[1], turn, accel + w[2]

    def control(t, z, p):
        return 0.5 * (8 + 2 * sin(0.3 * t) - z[3]), 0.05 + 0.1 * sin(0.4 * t)

    return Plant(
        text,
        coarse=0.5,
        steps=150,
        start=(0, 0, 0.5, 5),
        motion=motion,
        sense=reads(0, 1, 3, 2),
        control=control,
    )


def dynamic_bicycle():
    """A car in a slalom, with its tyres' slip angles, a speedometer and a gyro."""
    text = """
    time: continuous
    period: 0.02
    states: [vx, vy, r, yaw, front, rear]
    inputs: [drive, steer]
    angles: [yaw]
    parameters: {m: 1500, J: 2500, a: 1.2, b: 1.5, Cf: 80000, Cr: 90000}
    equations:
      - m*(der(vx) - r*vy) = drive - Cf*front*sin(steer) +- 150
      - m*(der(vy) + r*vx) = Cf*front*cos(steer) + Cr*rear +- 150
      - J*der(r) = a*Cf*front*cos(steer) - b*Cr*rear +- 100
      - der(yaw) = r
      - front = steer - atan((vy + a*r)/vx)
      - rear = -atan((vy - b*r)/vx)
    measurements: {speed: vx +- 0.1, gyro: r +- 0.005, optical: vy +- 0.02}
    initial: {vx: 15.3 +- 1, vy: 0.1 +- 0.5, r: 0.02 +- 0.1, yaw: 0 +- 0.05}
    limits: {vx: [1, 60], vy: [-5, 5], r: [-2, 2], front: [-0.5, 0.5], rear: [-0.5, 0.5]}
    """

    def expand(z, u, p):
        vx, vy, r, _ = z
        return *z, u[1] - atan((vy + p.a * r) / vx), -atan((vy - p.b * r) / vx)

    def motion(z, u, w, p):
        (vx, vy, r, _, front, rear), (drive, steer) = expand(z, u, p), u
        along, across = _rotated(0, p.Cf * front, steer)
        return (
            (drive + along + w[0]) / p.m + r * vy,
            (across + p.Cr * rear + w[1]) / p.m - r * vx,
            (p.a * across - p.b * p.Cr * rear + w[2]) / p.J,
            r,
        )

    return Plant(
        text,
        coarse=0.1,
        steps=200,
        start=(15, 0, 0, 0),
        motion=motion,
        sense=reads(0, 2, 1),
        control=lambda t, z, p: (600 * (18 - z[0]), 0.06 * sin(2.5 * t)),
        expand=expand,
        unseen=("yaw",),
    )


def planar_quadrotor():
    """A quadrotor that flies loops in a vertical plane, with a position fix and a gyro."""
    text = """
    time: continuous
    period: 0.01
    states: [x, z, th, vx, vz, om]
    inputs: [f1, f2]
    angles: [th, tilt]
    parameters: {m: 0.5, J: 0.004, arm: 0.17, g: 9.81}
    equations:
      - der(x) = vx
      - der(z) = vz
      - der(th) = om
      - m*der(vx) = -(f1 + f2)*sin(th) +- 0.05
      - m*der(vz) = (f1 + f2)*cos(th) - m*g +- 0.05
      - J*der(om) = arm*(f1 - f2) +- 0.002
    measurements: {px: x +- 0.01, pz: z +- 0.01, gyro: om +- 0.02, tilt: th +- 0.01}
    initial:
      {x: 0.02 +- 0.1, z: 1.97 +- 0.1, th: 0.03 +- 0.1,
       vx: 0.1 +- 0.3, vz: -0.1 +- 0.3, om: 0.1 +- 0.3}
    limits: {x: [-10, 10], z: [0, 10], vx: [-10, 10], vz: [-10, 10], om: [-15, 15]}
    """

    def motion(z, u, w, p):
        (_, _, th, vx, vz, om), (f1, f2) = z, u
        fx, fz = _rotated(0, f1 + f2, th)
        spin = (p.arm * (f1 - f2) + w[2]) / p.J
        return vx, vz, om, (fx + w[0]) / p.m, (fz + w[1]) / p.m - p.g, spin

    def control(t, z, p):
        x, height, th, vx, vz, om = z
        ax = 4 * (1.5 * sin(2 * t) - x) - 3 * vx
        az = 4 * (2 + cos(2 * t) - height) - 3 * vz + p.g
        thrust = p.m * hypot(ax, az)
        difference = p.J * (100 * (atan2(-ax, az) - th) - 16 * om) / p.arm
        return (thrust + difference) / 2, (thrust - difference) / 2

    return Plant(
        text,
        coarse=0.05,
        steps=200,
        start=(0, 2, 0, 0, 0, 0),
        motion=motion,
        sense=reads(0, 1, 5, 2),
        control=control,
    )


def _rotated(x, y, angle):
    return x * cos(angle) - y * sin(angle), x * sin(angle) + y * cos(angle)


ALL = (unicycle_bias, pose_increments, kinematic_bicycle, dynamic_bicycle, planar_quadrotor)
