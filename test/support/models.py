"""Random descriptor systems of every kind that the estimators claim."""

import numpy as np

import descest_ros as de

KINDS = (
    "regular",
    "singular",
    "unknown_input",
    "exact_constraint",
    "exact_sensor",
    "correlated",
    "no_prior",
)


def random_model(seed, kind, *, block="gaussian", states=None):
    """A stable, observable model whose equations are mixed, so that no row of E is plainly zero."""
    rng = np.random.default_rng(seed)
    n = states or int(rng.integers(3, 6))
    p, q = int(rng.integers(2, 4)), int(rng.integers(0, 3))
    algebraic = int(kind in ("singular", "exact_constraint", "correlated", "no_prior"))
    r = n - algebraic - (kind == "unknown_input")
    m = r + algebraic
    core = rng.standard_normal((r, r))
    E, A = np.eye(m, n), rng.standard_normal((m, n))
    E[r:] = 0
    A[:r, :r] = core * rng.uniform(0.3, 0.95) / np.abs(np.linalg.eigvals(core)).max()
    if algebraic:
        A[r, r] = 1
        A[:r, :r] += np.outer(A[:r, r], A[r, :r])  # The core stays the plant's dynamics.
    process = np.hstack([np.diag(rng.uniform(0.05, 0.5, m)), np.zeros((m, p))])
    measurement = np.hstack([np.zeros((p, m)), np.diag(rng.uniform(0.05, 0.5, p))])
    if kind == "exact_constraint":
        process[r] = 0
    if kind == "exact_sensor":
        measurement[0] = 0
    if kind == "correlated":
        mixing = np.eye(m + p) + 0.5 * rng.standard_normal((m + p, m + p))
        process, measurement = process @ mixing, measurement @ mixing
    mix = np.linalg.qr(rng.standard_normal((m, m)))[0]
    process = mix @ process
    initial = None if kind == "no_prior" else rng.uniform(1, 3, n)
    if block == "box":
        noise = {"process": process, "measurement": measurement, "shared": True}
    else:
        noise = {
            "process": process @ process.T,
            "measurement": measurement @ measurement.T,
            "cross": process @ measurement.T if kind == "correlated" else None,
        }
    return de.Model(
        E=mix @ E,
        A=mix @ A,
        B=0.3 * rng.standard_normal((m, q)),
        C=rng.standard_normal((p, n)),
        D=rng.standard_normal((p, q)),
        **{block: {**noise, "initial": initial}},
    )


def with_gaps(values, share, seed=0):
    """A copy with a share of its samples missing."""
    return np.where(np.random.default_rng(seed).random(values.shape) < share, np.nan, values)


def rescaled(model, equations, states, outputs):
    """The same system with its equations multiplied, and x and y in other units."""
    rows, sensors = equations[:, None], outputs[:, None]
    keys = {
        "E": rows * model.E / states,
        "A": rows * model.A / states,
        "B": rows * model.B,
        "C": sensors * model.C / states,
        "D": sensors * model.D,
        "initial_state": states * model.initial_state,
    }
    for name in ("box", "gaussian", "energy"):
        if block := getattr(model, name):
            w, v = rows * block.process, sensors * block.measurement
            e = None if block.initial is None else states[:, None] * block.initial
            if name == "box":
                keys[name] = {"process": w, "measurement": v, "initial": e, "shared": True}
            else:
                keys[name] = {**block.keys, "process": w @ w.T, "measurement": v @ v.T}
                keys[name].update(cross=w @ v.T, initial=None if e is None else e @ e.T)
    return model.replace(**keys)


def assert_inside(track, truth):
    """The truth is within the bounds at every step, with no tolerance, and no alarm was raised."""
    assert set(track.status) == {"ok"}, np.flatnonzero(track.status != "ok")
    outside = ~((track.lower <= truth) & (truth <= track.upper))
    assert not outside.any(), np.argwhere(outside)[:5]
