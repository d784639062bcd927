"""Targets seen by radar."""

import cmath
from math import atan2, exp, hypot, sin

from support.physics.plant import Plant


def coordinated_turn():
    """An aircraft that turns at an unknown rate, seen in range and bearing."""
    text = """
    time: discrete
    period: 1.0
    states: [x, y, vx, vy, w]
    angles: [b]
    equations:
      - next(x) = x + sin(w*period)/w*vx - (1 - cos(w*period))/w*vy +- 0.1
      - next(y) = y + (1 - cos(w*period))/w*vx + sin(w*period)/w*vy +- 0.1
      - next(vx) = cos(w*period)*vx - sin(w*period)*vy +- 0.2
      - next(vy) = sin(w*period)*vx + cos(w*period)*vy +- 0.2
      - next(w) = w +- 0.001
    measurements:
      r: hypot(x, y) +- 5
      b: atan2(y, x) +- 0.002
      doppler: (x*vx + y*vy)/hypot(x, y) +- 0.2
    initial: {x: 1005 +- 20, y: 992 +- 20, vx: 45.9 +- 5, vy: -4.4 +- 5, w: 0.01 +- 0.05}
    limits:
      {x: [-50000, 50000], y: [-50000, 50000], vx: [-300, 300], vy: [-300, 300], w: [-0.5, 0.5]}
    """

    def motion(z, u, w, p):
        position, velocity, rate = complex(z[0], z[1]), complex(z[2], z[3]), z[4]
        half = rate * p.period / 2
        chord = velocity * cmath.rect(p.period * sin(half) / half, half)
        position += chord + complex(w[0], w[1])
        velocity = velocity * cmath.rect(1, 2 * half) + complex(w[2], w[3])
        return position.real, position.imag, velocity.real, velocity.imag, rate + w[4]

    def sense(state, p):
        x, y, vx, vy, _ = state
        return hypot(x, y), atan2(y, x), (x * vx + y * vy) / hypot(x, y)

    # The text has no value at a rate of zero, so the first rate is no multiple of its noise.
    start = (1000, 1000, 50, 0, 0.0305)
    return Plant(text, coarse=3.0, steps=150, start=start, motion=motion, sense=sense)


def falling_body():
    """A body of unknown drag that enters the atmosphere, seen in range by a radar to its side."""
    text = """
    time: continuous
    period: 0.2
    states: [h, v, drag]
    parameters: {scale: 6100, away: 30000, up: 30000, g: 9.81}
    equations:
      - der(h) = -v
      - der(v) = g - drag*exp(-h/scale)*v^2 +- 0.5
      - der(drag) = 0
    measurements: {range: "hypot(away, h - up) +- 30", speed: v +- 2}
    initial: {h: 90300 +- 1000, v: 5900 +- 300, drag: 0.004 +- 0.002}
    limits: {h: [0, 200000], v: [0, 12000], drag: [0, 0.02]}
    """

    def motion(z, u, w, p):
        h, v, drag = z
        return -v, p.g - drag * v**2 * exp(-h / p.scale) + w[0], 0

    return Plant(
        text,
        coarse=0.6,
        steps=150,
        start=(90000, 6000, 0.0033),
        motion=motion,
        sense=lambda x, p: (hypot(p.away, x[0] - p.up), x[1]),
    )


ALL = (coordinated_turn, falling_body)
