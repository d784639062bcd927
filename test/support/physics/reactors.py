"""Reactors and tanks."""

from math import exp, sin, sqrt

from support.physics.plant import Plant, reads


def cstr_ignition():
    """A cooled, stirred reactor that ignites again and again, with time in minutes."""
    text = """
    time: continuous
    period: 0.05
    states: [Ca, T]
    inputs: [Tc]
    equations:
      - der(Ca) = 1 - Ca - 7.2e10*exp(-8750/T)*Ca +- 0.01
      - der(T) = 350 - T + 209.2*7.2e10*exp(-8750/T)*Ca + 2.092*(Tc - T) +- 1
    measurements: {temp: T +- 0.5, analyser: Ca +- 0.005}
    initial: {Ca: 0.8 +- 0.2, T: 325 +- 3}
    limits: {Ca: [0, 1], T: [250, 700]}
    """

    def motion(z, u, w, p):
        concentration, temperature = z
        # A trial step that is far too long can guess any temperature. The integrator rejects it.
        reaction = 7.2e10 * exp(-8750 / max(temperature, 1)) * concentration
        cooling = 2.092 * (temperature - u[0])
        return (
            1 - concentration - reaction + w[0],
            350 - temperature + 209.2 * reaction - cooling + w[1],
        )

    return Plant(
        text,
        coarse=0.15,
        steps=200,
        start=(0.877, 324.5),
        motion=motion,
        sense=reads(1, 0),
        control=lambda t, z, p: [305 + 2 * sin(t)],
    )


def two_tanks():
    """One tank that drains into another by Torricelli's law, with a gauge in the lower."""
    text = """
    time: continuous
    period: 2.0
    states: [h1, h2]
    inputs: [q]
    parameters: {A: 0.0028, a1: 7.1e-6, a2: 5.7e-6, g: 9.81}
    equations:
      - A*der(h1) = q - a1*sqrt(2*g*h1) +- 2.0e-7
      - A*der(h2) = a1*sqrt(2*g*h1) - a2*sqrt(2*g*h2) +- 1.0e-7
    measurements: {lower: h2 +- 0.002, upper: h1 +- 0.002}
    initial: {h1: 0.06 +- 0.04, h2: 0.04 +- 0.02}
    limits: {h1: [0, 1], h2: [0, 1]}
    """

    def motion(z, u, w, p):
        between, out = p.a1 * sqrt(2 * p.g * z[0]), p.a2 * sqrt(2 * p.g * z[1])
        return (u[0] - between + w[0]) / p.A, (between - out + w[1]) / p.A

    return Plant(
        text,
        coarse=10.0,
        steps=150,
        start=(0.04, 0.03),
        motion=motion,
        sense=reads(1, 0),
        control=lambda t, z, p: [1e-5 * (1 + 0.6 * sin(t / 40))],
    )


def bioreactor():
    """A chemostat with Monod's growth, whose substrate shows its biomass, with time in hours."""
    text = """
    time: continuous
    period: 0.1
    states: [X, S]
    inputs: [D]
    parameters: {mu: 0.4 +- 0.02, K: 0.5, Y: 0.5, feed: 10}
    equations:
      - der(X) = mu*S/(K + S)*X - D*X +- 0.01
      - der(S) = D*(feed - S) - mu*S/(K + S)*X/Y +- 0.02
    measurements: {substrate: S +- 0.05, turbidity: X +- 0.05}
    initial: {X: 1.2 +- 0.5, S: 4.8 +- 0.5}
    limits: {X: [0, 20], S: [0, 20]}
    """

    def motion(z, u, w, p):
        (biomass, substrate), (dilution,) = z, u
        growth = p.mu * biomass * substrate / (p.K + substrate)
        return (
            growth - dilution * biomass + w[0],
            dilution * (p.feed - substrate) - growth / p.Y + w[1],
        )

    return Plant(
        text,
        coarse=0.5,
        steps=200,
        start=(1, 5),
        motion=motion,
        sense=reads(1, 0),
        control=lambda t, z, p: [0.2 + 0.08 * sin(0.5 * t)],
    )


ALL = (cstr_ignition, two_tanks, bioreactor)
