"""Pendulums, an arm and linkages. Those with constraints move in their one free angle."""

from math import acos, atan2, cos, hypot, sin, sqrt

from numpy.linalg import solve

from support.physics.plant import Plant, reads


def cart_pole():
    """A pole balanced on a cart, with an encoder on each."""
    text = """
    time: continuous
    period: 0.01
    states: [p, th, v, om]
    inputs: [F]
    parameters: {M: 1.0, m: 0.2, l: 0.5, g: 9.81}
    equations:
      - der(p) = v
      - der(th) = om
      - (M + m)*der(v) + m*l*cos(th)*der(om) - m*l*om^2*sin(th) = F +- 0.1
      - m*l*cos(th)*der(v) + m*l^2*der(om) - m*g*l*sin(th) = 0 +- 0.005
    measurements: {ep: p +- 0.001, eth: th +- 0.002, gyro: om +- 0.01}
    initial: {p: 0.012 +- 0.05, th: 0.279 +- 0.05, v: -0.165 +- 0.2, om: -0.174 +- 0.2}
    limits: {p: [-3, 3], th: [-1.5, 1.5], v: [-5, 5], om: [-10, 10]}
    """

    def motion(z, u, w, p):
        _, th, v, om = z
        coupling = p.m * p.l * cos(th)
        mass = [[p.M + p.m, coupling], [coupling, p.m * p.l**2]]
        force = u[0] + p.m * p.l * om**2 * sin(th) + w[0]
        torque = p.m * p.g * p.l * sin(th) + w[1]
        return v, om, *solve(mass, [force, torque])

    def control(t, z, p):
        position, th, v, om = z
        return [30 * th + 6 * om + 2 * position + 3 * v + sin(2 * t)]

    return Plant(
        text,
        coarse=0.05,
        steps=200,
        start=(0, 0.3, 0, 0),
        motion=motion,
        sense=reads(0, 1, 3),
        control=control,
    )


def pendulum_tolerances():
    """A driven pendulum whose mass and length are known only roughly."""
    text = """
    time: continuous
    period: 0.01
    states: [th, om]
    inputs: [tau]
    parameters: {m: 1 +- 0.2, l: 0.5 +- 0.15}
    equations:
      - der(th) = om
      - der(om) = tau/(m*l^2) - 9.81*sin(th) - 0.1*om +- 0.1
    measurements: {enc: th +- 0.002, gyro: om +- 0.01}
    initial: {th: 2.025 +- 0.1, om: -0.207 +- 0.5}
    limits: {th: [-7, 7], om: [-20, 20]}
    """

    def motion(z, u, w, p):
        th, om = z
        return om, u[0] / (p.m * p.l**2) - 9.81 * sin(th) - 0.1 * om + w[0]

    return Plant(
        text,
        coarse=0.1,
        steps=200,
        start=(2, 0),
        motion=motion,
        sense=reads(0, 1),
        control=lambda t, z, p: [0.2 * sin(5 * t)],
    )


def pendulum_cartesian():
    """A pendulum in Cartesian coordinates, of index 3, seen by a camera."""
    text = """
    time: continuous
    period: 0.1
    states: [x, y, vx, vy, lam]
    equations:
      - der(x) = vx
      - der(y) = vy
      - der(vx) = -lam*x +- 0.05
      - der(vy) = -lam*y - 9.81 +- 0.05
      - x^2 + y^2 = 1
    measurements: {cx: x +- 0.005, cy: y +- 0.005, doppler: vx +- 0.01}
    initial: {x: 0.854 +- 0.05, y: -0.561 +- 0.05, vx: -0.165 +- 0.2, vy: -0.174 +- 0.2}
    limits: {x: [-2, 2], y: [-2, 2], vx: [-10, 10], vy: [-10, 10], lam: [-100, 100]}
    """

    def motion(z, u, w, p):
        th, om = z
        ax, ay = w[0], w[1] - 9.81
        tension = om**2 + ax * sin(th) - ay * cos(th)
        return om, ax * cos(th) + ay * sin(th), tension

    def expand(z, u, p):
        th, om = z
        return sin(th), -cos(th), om * cos(th), om * sin(th)

    return Plant(
        text,
        coarse=0.3,
        steps=150,
        start=(1, 0),
        motion=motion,
        sense=reads(0, 1, 2),
        expand=expand,
        averaged=("lam",),
    )


def double_pendulum():
    """A double pendulum, let go high enough to be chaotic."""
    text = """
    time: continuous
    period: 0.01
    states: [th1, th2, om1, om2]
    angles: [th1, th2, enc1, enc2]
    parameters: {m1: 1, m2: 1, l1: 1, l2: 1, g: 9.81}
    equations:
      - der(th1) = om1
      - der(th2) = om2
      - (m1 + m2)*l1^2*der(om1) + m2*l1*l2*(cos(th1 - th2)*der(om2) + sin(th1 - th2)*om2^2)
        + (m1 + m2)*g*l1*sin(th1) = 0 +- 0.02
      - m2*l2^2*der(om2) + m2*l1*l2*(cos(th1 - th2)*der(om1) - sin(th1 - th2)*om1^2)
        + m2*g*l2*sin(th2) = 0 +- 0.02
    measurements: {enc1: th1 +- 0.002, enc2: th2 - th1 +- 0.002, gyro: om2 +- 0.01}
    initial: {th1: 1.77 +- 0.1, th2: 2.24 +- 0.1, om1: 0.1 +- 0.3, om2: -0.1 +- 0.3}
    limits: {om1: [-30, 30], om2: [-30, 30]}
    """

    def motion(z, u, w, p):
        th1, th2, om1, om2 = z
        h, bend = p.m2 * p.l1 * p.l2, th1 - th2
        mass = [[(p.m1 + p.m2) * p.l1**2, h * cos(bend)], [h * cos(bend), p.m2 * p.l2**2]]
        upper = w[0] - h * sin(bend) * om2**2 - (p.m1 + p.m2) * p.g * p.l1 * sin(th1)
        lower = w[1] + h * sin(bend) * om1**2 - p.m2 * p.g * p.l2 * sin(th2)
        return om1, om2, *solve(mass, [upper, lower])

    return Plant(
        text,
        coarse=0.04,
        steps=200,
        start=(1.8, 2.2, 0, 0),
        motion=motion,
        sense=lambda x, p: (x[0], x[1] - x[0], x[3]),
    )


def contact_force():
    """A free two-link arm in a level plane, whose tip is pushed by an unknown force after 2 s."""
    text = """
    time: continuous
    period: 0.02
    states: [q1, q2, v1, v2, fx, fy]
    inputs: [t1, t2]
    parameters: {a: 1.2, b: 0.3, c: 0.25, l1: 0.5, l2: 0.4}
    equations:
      - der(q1) = v1
      - der(q2) = v2
      - (a + 2*b*cos(q2))*der(v1) + (c + b*cos(q2))*der(v2) - b*sin(q2)*(2*v1*v2 + v2^2)
        = t1 - (l1*sin(q1) + l2*sin(q1 + q2))*fx + (l1*cos(q1) + l2*cos(q1 + q2))*fy +- 0.05
      - (c + b*cos(q2))*der(v1) + c*der(v2) + b*sin(q2)*v1^2
        = t2 - l2*sin(q1 + q2)*fx + l2*cos(q1 + q2)*fy +- 0.05
    measurements:
      p1: q1 +- 0.0002
      p2: q2 +- 0.0002
      w1: v1 +- 0.003
      w2: v2 +- 0.003
      # Not of the force: a sensor there would promise that it is constant over a step.
      tip: l1*cos(q1) + l2*cos(q1 + q2) +- 0.0001
    limits:
      {q1: [-3, 3], q2: [-3, 3], v1: [-5, 5], v2: [-5, 5], fx: [-100, 100], fy: [-100, 100]}
    """

    def motion(z, u, w, p):
        (q1, q2, v1, v2), (t1, t2, fx, fy) = z, u
        coupling, h = p.c + p.b * cos(q2), p.b * sin(q2)
        mass = [[p.a + 2 * p.b * cos(q2), coupling], [coupling, p.c]]
        about_elbow = p.l2 * (cos(q1 + q2) * fy - sin(q1 + q2) * fx)
        about_shoulder = p.l1 * (cos(q1) * fy - sin(q1) * fx) + about_elbow
        shoulder = t1 + about_shoulder + h * (2 * v1 * v2 + v2**2) + w[0]
        elbow = t2 + about_elbow - h * v1**2 + w[1]
        return v1, v2, *solve(mass, [shoulder, elbow]), fx, fy

    def control(t, z, p):
        q1, q2, v1, v2 = z
        return 30 * (0.3 + 0.3 * sin(t) - q1) - 6 * v1, 12 * (1.2 - q2) - 1.5 * v2

    def sense(x, p):
        q1, q2, v1, v2, _, _ = x
        return q1, q2, v1, v2, p.l1 * cos(q1) + p.l2 * cos(q1 + q2)

    return Plant(
        text,
        coarse=0.06,
        steps=160,
        start=(0.3, 1.2, 0, 0),
        motion=motion,
        sense=sense,
        control=control,
        load=lambda t: (8, -5) if t > 2 else (0, 0),
        averaged=("fx", "fy"),
        always_limited=("fx", "fy"),
    )


def slider_crank():
    """A crank that drives a slider through a light rod, of index 3, with the rod's force."""
    text = """
    time: continuous
    period: 0.01
    states: [th, s, om, v, force]
    inputs: [tau]
    angles: [th, enc]
    parameters: {r: 0.1, l: 0.3, J: 0.02, m: 1.0, b: 0.02, c: 2.0}
    equations:
      - der(th) = om
      - der(s) = v
      - J*der(om) = tau - b*om - force*r*s*sin(th)/l +- 0.005
      - m*der(v) = -c*v - force*(s - r*cos(th))/l +- 0.05
      - (s - r*cos(th))^2 + (r*sin(th))^2 = l^2
    measurements: {enc: th +- 0.002, tacho: om +- 0.02}
    initial: {th: 0.52 +- 0.05, s: 0.38 +- 0.02, om: 0.1 +- 0.3, v: 0 +- 0.05}
    limits: {s: [0.1, 1], om: [-40, 40], v: [-4, 4], force: [-100, 100]}
    """

    def expand(z, u, p):
        th, om = z
        reach = sqrt(p.l**2 - (p.r * sin(th)) ** 2)
        s = p.r * cos(th) + reach
        return th, s, om, -p.r * s * sin(th) / reach * om

    def motion(z, u, w, p):
        th, s, om, v = expand(z, u, p)
        # The rod's length has these slopes by th and s, and its second derivative is zero.
        by_th, by_s = p.r * s * sin(th) / p.l, (s - p.r * cos(th)) / p.l
        curvature = (v**2 + 2 * p.r * sin(th) * v * om + p.r * s * cos(th) * om**2) / p.l
        system = [[p.J, 0, by_th], [0, p.m, by_s], [by_th, by_s, 0]]
        crank, _, force = solve(system, [u[0] - p.b * om + w[0], w[1] - p.c * v, -curvature])
        return om, crank, force

    return Plant(
        text,
        coarse=0.04,
        steps=200,
        start=(0.5, 0),
        motion=motion,
        sense=reads(0, 2),
        control=lambda t, z, p: [0.25 + 0.1 * sin(2 * t)],
        expand=expand,
        averaged=("force",),
    )


def four_bar():
    """A crank and rocker in a level plane, of index 3, with the force in the rocker's pin."""
    text = """
    time: continuous
    period: 0.01
    states: [th1, th2, th3, om1, om2, om3, fx, fy]
    inputs: [tau]
    angles: [th1, enc]
    parameters: {a: 0.1, b: 0.35, c: 0.25, d: 0.3, J1: 0.02, m: 0.5, J3: 0.01, drag: 0.03}
    equations:
      - der(th1) = om1
      - der(th2) = om2
      - der(th3) = om3
      - (J1 + m*a^2)*der(om1) + m*a*b/2*(cos(th1 - th2)*der(om2) + sin(th1 - th2)*om2^2)
        = tau - drag*om1 - a*sin(th1)*fx + a*cos(th1)*fy +- 0.005
      - m*b^2/3*der(om2) + m*a*b/2*(cos(th1 - th2)*der(om1) - sin(th1 - th2)*om1^2)
        = -b*sin(th2)*fx + b*cos(th2)*fy +- 0.002
      - J3*der(om3) = -drag*om3 + c*sin(th3)*fx - c*cos(th3)*fy +- 0.002
      - a*cos(th1) + b*cos(th2) = d + c*cos(th3)
      - a*sin(th1) + b*sin(th2) = c*sin(th3)
    measurements: {enc: th1 +- 0.002, tacho: om1 +- 0.02}
    initial:
      {th1: 1.02 +- 0.05, th2: 0.45 +- 0.1, th3: 1.3 +- 0.1,
       om1: 0.1 +- 0.3, om2: 0 +- 0.3, om3: 0 +- 0.3}
    limits:
      {th2: [-1, 2], th3: [0, 3.1], om1: [-30, 30], om2: [-20, 20], om3: [-20, 20],
       fx: [-50, 50], fy: [-50, 50]}
    """

    def expand(z, u, p):
        th1, om1 = z
        # Coupler and rocker make a triangle with the line from the crank's tip to the far pivot.
        dx, dy = p.d - p.a * cos(th1), -p.a * sin(th1)
        line = hypot(dx, dy)
        th2 = atan2(dy, dx) + acos((p.b**2 + line**2 - p.c**2) / (2 * p.b * line))
        th3 = atan2(p.b * sin(th2) - dy, p.b * cos(th2) - dx)
        om2 = om1 * p.a * sin(th1 - th3) / (p.b * sin(th3 - th2))
        om3 = om1 * p.a * sin(th1 - th2) / (p.c * sin(th3 - th2))
        return th1, th2, th3, om1, om2, om3

    def motion(z, u, w, p):
        th1, th2, th3, om1, om2, om3 = expand(z, u, p)
        # The three links as vectors along the loop. Their sum has no acceleration.
        x1, x2, x3 = p.a * cos(th1), p.b * cos(th2), -p.c * cos(th3)
        y1, y2, y3 = p.a * sin(th1), p.b * sin(th2), -p.c * sin(th3)
        h, bend = p.m * p.a * p.b / 2, th1 - th2
        system = [
            [p.J1 + p.m * p.a**2, h * cos(bend), 0, y1, -x1],
            [h * cos(bend), p.m * p.b**2 / 3, 0, y2, -x2],
            [0, 0, p.J3, y3, -x3],
            [y1, y2, y3, 0, 0],
            [x1, x2, x3, 0, 0],
        ]
        right = [
            u[0] - p.drag * om1 - h * sin(bend) * om2**2 + w[0],
            h * sin(bend) * om1**2 + w[1],
            -p.drag * om3 + w[2],
            -(x1 * om1**2 + x2 * om2**2 + x3 * om3**2),
            y1 * om1**2 + y2 * om2**2 + y3 * om3**2,
        ]
        crank, _, _, fx, fy = solve(system, right)
        return om1, crank, fx, fy

    return Plant(
        text,
        coarse=0.04,
        steps=200,
        start=(1, 0),
        motion=motion,
        sense=reads(0, 3),
        control=lambda t, z, p: [0.2 + 0.08 * sin(2 * t)],
        expand=expand,
        averaged=("fx", "fy"),
    )


ALL = (
    cart_pole,
    pendulum_tolerances,
    pendulum_cartesian,
    double_pendulum,
    contact_force,
    slider_crank,
    four_bar,
)
