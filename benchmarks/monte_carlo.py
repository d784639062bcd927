"""The experiment of Ishihara et al., section V: 1000 runs of 1000 steps, for both Nh."""

from __future__ import annotations

import argparse
import time
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import descest_ros as de
from descest_ros.estimators.core.base import Prior
from descest_ros.estimators.core.step import linear_maps
from descest_ros.estimators.robust.step import RobustStep
from descest_ros.model.linalg import Array

RUNS = STEPS = 1000
SENSITIVITIES = {"Nh1": [0.659, 5.931, 0.659], "Nh2": [0.67, 5.86, 0.67]}


def mean_error(design: de.Design, outputs: Array, states: Array) -> Array:
    """(79) at each step. The gains do not depend on the data, so all runs advance together."""
    model, factor = design.model, design.figures.get("lambda_factor", 0.0)
    step = RobustStep(model, classic=design.options["classic"])
    belief = step.equations.belief(Prior.of(model.initial_state, step.noise.initial))
    carried, estimates = np.zeros((len(outputs), len(belief.centre))), []
    for k in range(STEPS):
        sensing = factor * (step.least if k else step.least_at_start)
        result = step(belief, np.zeros(1), sensing, factor * step.least)
        belief, maps = result.belief, linear_maps(result)[1]
        values = np.hstack([carried, outputs[:, k]]) @ maps[:, : carried.shape[1] + 1].T
        carried = values[:, :-3]
        estimates.append(values[:, -3:])
    found = np.stack(estimates, axis=1)
    np.testing.assert_allclose(found[0], design.run(None, outputs[0]).state, atol=1e-8)
    return np.linalg.norm(found - states, axis=2).mean(axis=0)


def runs(model: de.Model, deltas: Array) -> tuple[Array, Array]:
    """The outputs and states of a run for each Δ: the plant's bounded solution."""
    records = [de.simulate(model, STEPS, seed=k, delta=delta) for k, delta in enumerate(deltas)]
    return np.array([r.outputs for r in records]), np.array([r.states for r in records])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("-o", "--output", type=Path, default=Path("monte_carlo.png"))
    output, began = parser.parse_args().output, time.perf_counter()
    bundled = de.load_model("uncertain")
    nominal = de.design(bundled.replace(uncertainty=None), "kalman", classic=True)
    deltas = np.random.default_rng(0).uniform(-1, 1, RUNS)
    optimal = mean_error(nominal, *runs(bundled, 0 * deltas))
    figure = Figure(figsize=(9, 3.6), layout="constrained")
    panels = figure.subplots(1, 2, sharey=True)
    for axes, (name, Nh) in zip(panels, SENSITIVITIES.items(), strict=True):
        model = bundled.replace(uncertainty={**bundled.to_dict()["uncertainty"], "Nh": [Nh]})
        data, tuned = runs(model, deltas), de.design(model, "robust-kalman")
        curves = {
            "nominal filter, Δ = 0": optimal,
            "nominal filter": mean_error(nominal, *data),
            "robust, classic": mean_error(de.design(model, "robust-kalman", classic=True), *data),
            "robust, default": mean_error(tuned, *data),
        }
        for label, curve in curves.items():
            axes.plot(curve, linewidth=0.7, label=label)
            print(f"{name}  {label:22} mean error over steps 100 to 999: {curve[100:].mean():.2f}")
        axes.set(title=name, xlabel="step")
    panels[0].set_ylabel("mean |x - estimate| over 1000 runs")
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside lower center", ncols=4)
    figure.savefig(output, dpi=100)
    print(f"wrote {output} after {time.perf_counter() - began:.0f} s")


if __name__ == "__main__":
    main()
