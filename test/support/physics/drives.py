"""Electric motors and a magnet."""

from math import cos, exp, pi, sin, sqrt, tanh

from support.physics.plant import Plant, reads


def pmsm():
    """A permanent-magnet motor in its rotor's frame, whose currents show its speed and load."""
    text = """
    time: continuous
    period: 0.0002
    states: [id, iq, om, load]
    inputs: [ud, uq]
    parameters: {R: 0.5, Ld: 0.002, Lq: 0.003, flux: 0.05, pairs: 4, J: 0.0004, b: 0.0005}
    equations:
      - Ld*der(id) = ud - R*id + pairs*om*Lq*iq +- 0.1
      - Lq*der(iq) = uq - R*iq - pairs*om*(Ld*id + flux) +- 0.1
      - J*der(om) = 1.5*pairs*(flux + (Ld - Lq)*id)*iq - b*om - load +- 0.01
      - der(load) = 0 +- 0.5
    measurements: {direct: id +- 0.05, quadrature: iq +- 0.05, tacho: om +- 0.2}
    initial: {id: 0 +- 0.5, iq: 0 +- 0.5, om: 2 +- 10, load: 0 +- 0.5}
    limits: {id: [-50, 50], iq: [-50, 50], om: [-400, 400], load: [-3, 3]}
    """

    def motion(z, u, w, p):
        (i_d, i_q, om, load), (ud, uq) = z, u
        flux_d, flux_q = p.Ld * i_d + p.flux, p.Lq * i_q
        torque = 1.5 * p.pairs * (flux_d * i_q - flux_q * i_d)
        return (
            (ud - p.R * i_d + p.pairs * om * flux_q + w[0]) / p.Ld,
            (uq - p.R * i_q - p.pairs * om * flux_d + w[1]) / p.Lq,
            (torque - p.b * om - load + w[2]) / p.J,
            w[3],
        )

    return Plant(
        text,
        coarse=0.001,
        steps=200,
        start=(0, 0, 0, 0.2),
        motion=motion,
        sense=reads(0, 1, 2),
        control=lambda t, z, p: (-2.0, 12 + 4 * sin(80 * t)),
    )


def induction_motor():
    """An induction motor in its stator's frame, started on 25 Hz, whose flux is not measured."""
    text = """
    time: continuous
    period: 0.0005
    states: [ia, ib, fa, fb, om]
    inputs: [ua, ub]
    parameters: {Rs: 5.3, Rr: 3.3, Ls: 0.365, Lr: 0.375, M: 0.34, J: 0.0075, b: 0.002}
    equations:
      - (Ls - M^2/Lr)*der(ia) + M/Lr*der(fa) = ua - Rs*ia +- 1
      - (Ls - M^2/Lr)*der(ib) + M/Lr*der(fb) = ub - Rs*ib +- 1
      - der(fa) = Rr/Lr*(M*ia - fa) - om*fb +- 0.05
      - der(fb) = Rr/Lr*(M*ib - fb) + om*fa +- 0.05
      - J*der(om) = M/Lr*(fa*ib - fb*ia) - b*om +- 0.1
    measurements: {alpha: ia +- 0.05, beta: ib +- 0.05, tacho: om +- 0.5, hall: fa +- 0.005}
    initial: {ia: 0 +- 0.2, ib: 0 +- 0.2, fa: 0.01 +- 0.05, fb: -0.01 +- 0.05, om: 0 +- 2}
    limits: {ia: [-50, 50], ib: [-50, 50], fa: [-3, 3], fb: [-3, 3], om: [-500, 500]}
    """

    def motion(z, u, w, p):
        current, flux, om = complex(z[0], z[1]), complex(z[2], z[3]), z[4]
        voltage, coupling = complex(u[0] + w[0], u[1] + w[1]), p.M / p.Lr
        dflux = p.Rr / p.Lr * (p.M * current - flux) + 1j * om * flux + complex(w[2], w[3])
        dcurrent = (voltage - p.Rs * current - coupling * dflux) / (p.Ls - coupling * p.M)
        torque = coupling * (flux.conjugate() * current).imag
        acceleration = (torque - p.b * om + w[4]) / p.J
        return dcurrent.real, dcurrent.imag, dflux.real, dflux.imag, acceleration

    return Plant(
        text,
        coarse=0.002,
        steps=200,
        start=(0, 0, 0, 0, 0),
        motion=motion,
        sense=reads(0, 1, 4, 2),
        control=lambda t, z, p: (150 * cos(50 * pi * t), 150 * sin(50 * pi * t)),
    )


def friction_motor():
    """A DC motor that reverses against Stribeck friction, with an encoder."""
    text = """
    time: continuous
    period: 0.005
    states: [th, om, i]
    inputs: [u]
    angles: [th, enc]
    parameters: {R: 2, L: 0.01, k: 0.1, J: 0.001, b: 0.0005, coulomb: 0.02, stiction: 0.03}
    equations:
      - der(th) = om
      - J*der(om) = k*i - b*om - (coulomb + (stiction - coulomb)*exp(-(om/2)^2))*tanh(om/0.2)
        +- 0.002
      - L*der(i) = u - R*i - k*om +- 0.05
    measurements: {enc: th +- 0.002, shunt: i +- 0.02}
    initial: {th: 0.02 +- 0.1, om: 0.2 +- 1, i: 0 +- 0.2}
    limits: {om: [-150, 150], i: [-12, 12]}
    """

    def motion(z, u, w, p):
        _, om, i = z
        level = p.coulomb + (p.stiction - p.coulomb) * exp(-(om**2) / 4)
        friction = p.b * om + level * tanh(5 * om)
        return om, (p.k * i - friction + w[0]) / p.J, (u[0] - p.R * i - p.k * om + w[1]) / p.L

    return Plant(
        text,
        coarse=0.02,
        steps=200,
        start=(0, 0, 0),
        motion=motion,
        sense=reads(0, 2),
        control=lambda t, z, p: [6 * sin(2 * pi * t)],
    )


def levitation():
    """A steel ball held below an electromagnet, with an optical sensor of the gap."""
    text = """
    time: continuous
    period: 0.001
    states: [gap, v, i]
    inputs: [u]
    parameters: {m: 0.068, C: 3.27e-5, L: 0.41, R: 11, g: 9.81}
    equations:
      - der(gap) = v
      - m*der(v) = m*g - C*(i/gap)^2 +- 0.005
      - L*der(i) = u - R*i +- 0.1
    measurements: {optical: gap +- 2.0e-5, shunt: i +- 0.005}
    initial: {gap: 0.0101 +- 0.0005, v: 0.005 +- 0.02, i: 1.4 +- 0.1}
    limits: {gap: [0.001, 0.03], v: [-1, 1], i: [0, 5]}
    """

    def motion(z, u, w, p):
        gap, v, i = z
        return v, p.g + (w[0] - p.C * i**2 / gap**2) / p.m, (u[0] - p.R * i + w[1]) / p.L

    def control(t, z, p):
        gap, v, i = z
        acceleration = 1600 * (0.01 - 0.002 * sin(25 * t) - gap) - 80 * v
        wanted = gap * sqrt(p.m * (p.g - acceleration) / p.C)
        return [p.R * i + p.L * (200 * (wanted - i) + i * v / gap)]

    return Plant(
        text,
        coarse=0.004,
        steps=200,
        start=(0.01, 0, 1.43),
        motion=motion,
        sense=reads(0, 2),
        control=control,
    )


ALL = (pmsm, induction_motor, friction_motor, levitation)
