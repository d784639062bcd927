"""Circuits and a power network. Their algebraic states are solved in closed form."""

import cmath
from math import asin, log, pi, sin, sqrt

from scipy.special import wrightomega

from support.physics.plant import Plant, reads


def diode_rectifier():
    """A half-wave rectifier on 50 Hz, with Shockley's diode and a smoothing capacitor."""
    text = """
    time: continuous
    period: 0.0002
    states: [vc, vd, i]
    inputs: [vs]
    equations:
      - 1e-4*der(vc) = i - vc/1000 +- 1e-4
      - i = 1e-12*(exp(vd/0.026) - 1)
      - vs = 100*i + vd + vc
    measurements: {v: vc +- 0.02, shunt: i +- 0.0002}
    initial: {vc: 0 +- 0.1}
    limits: {vc: [-15, 15], vd: [-30, 2], i: [-0.2, 0.2]}
    """
    saturation, thermal, resistance = 1e-12, 0.026, 100

    def expand(z, u, p):
        # A diode behind a resistor is solved by Lambert's W(exp(a)), which is Wright's ω(a).
        across, leak = u[0] - z[0], saturation * resistance
        omega = wrightomega(log(leak / thermal) + (across + leak) / thermal).real
        i = thermal / resistance * omega - saturation
        return z[0], across - resistance * i, i

    def motion(z, u, w, p):
        vc, _, i = expand(z, u, p)
        return [(i - vc / 1000 + w[0]) / 1e-4]

    return Plant(
        text,
        coarse=0.001,
        steps=200,
        start=(0,),
        motion=motion,
        sense=reads(0, 2),
        control=lambda t, z, p: [5 * sin(100 * pi * t)],
        expand=expand,
    )


def boost_converter():
    """A boost converter averaged over its switching, whose load is known to a tenth."""
    text = """
    time: continuous
    period: 0.0001
    states: [i, v]
    inputs: [duty]
    parameters: {L: 0.001, C: 0.00047, r: 0.1, R: 20 +- 2, supply: 12}
    equations:
      - L*der(i) = supply - r*i - (1 - duty)*v +- 0.1
      - C*der(v) = (1 - duty)*i - v/R +- 0.02
    measurements: {output: v +- 0.05, shunt: i +- 0.05}
    initial: {i: 2 +- 1, v: 22 +- 2}
    limits: {i: [-20, 20], v: [0, 100]}
    """

    def motion(z, u, w, p):
        (i, v), off = z, 1 - u[0]
        return (p.supply - p.r * i - off * v + w[0]) / p.L, (off * i - v / p.R + w[1]) / p.C

    return Plant(
        text,
        coarse=0.0005,
        steps=200,
        start=(2.3, 23),
        motion=motion,
        sense=reads(1, 0),
        control=lambda t, z, p: [0.5 + 0.06 * sin(200 * t)],
    )


def swing_network():
    """A generator that swings against an infinite bus, seen by the phasor at a load between."""
    text = """
    time: continuous
    period: 0.02
    states: [d, w, V, th]
    inputs: [Pm]
    equations:
      - der(d) = 314*w
      - 10*der(w) = Pm - 1.1*V*sin(d - th)/0.3 - 10*w +- 0.02
      - 1.1*V*sin(d - th)/0.3 - V*sin(th)/0.4 = 0.3
      - (1.1*V*cos(d - th) - V^2)/0.3 + (V*cos(th) - V^2)/0.4 = 0.1
    measurements: {mV: V +- 0.005, mth: th +- 0.005, mw: w +- 0.0001}
    initial: {d: 0.5 +- 0.2, w: 0 +- 0.002, V: 1 +- 0.1, th: 0.2 +- 0.2}
    limits: {d: [-2, 2], w: [-0.02, 0.02], V: [0.5, 1.5], th: [-1.5, 1.5]}
    """
    active, reactive, reactance = 0.3, 0.1, 1 / (1 / 0.3 + 1 / 0.4)

    def expand(z, u, p):
        # The load sees one Thevenin source. Of the two voltages that feed it, it has the higher.
        source, angle = cmath.polar(reactance * (cmath.rect(1.1, z[0]) / 0.3 + 1 / 0.4))
        half = source**2 / 2 - reactive * reactance
        voltage = sqrt(half + sqrt(half**2 - reactance**2 * (active**2 + reactive**2)))
        return *z, voltage, angle - asin(active * reactance / (source * voltage))

    def motion(z, u, w, p):
        d, slip, voltage, th = expand(z, u, p)
        electrical = 1.1 * voltage * sin(d - th) / 0.3
        return 314 * slip, (u[0] - electrical + w[0]) / 10 - slip

    return Plant(
        text,
        coarse=0.1,
        steps=200,
        start=(0.55, 0),
        motion=motion,
        sense=reads(2, 3, 1),
        control=lambda t, z, p: [1.0 if t > 2 else 0.8],
        expand=expand,
    )


ALL = (diode_rectifier, boost_converter, swing_network)
