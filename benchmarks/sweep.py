"""Every estimator in every mode on structured models, each guarantee on dense random ones, and
`polytope` on nonlinear ones, with outliers and slew, and on plants from physics through upsets.

    python -m benchmarks.sweep                          # all of it
    python -m benchmarks.sweep -e minimax -s 0-45 -j 1  # one form; 'minimax:*' names all of its own
    python -m benchmarks.sweep -e '*'                   # also the costly forms on every seed
    python -m benchmarks.sweep -e minimax --show 17     # one model, with its widths and faults

`test/support/verdict.py` and `test/support/upsets.py` say what is judged, and why.
"""

from __future__ import annotations

import argparse
import os
import sys
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from fnmatch import fnmatch
from functools import partial

import numpy as np
import yaml
from support import forms, nonlinear, upsets
from support.forms import FORMS
from support.physics import PLANTS
from support.sweep import GUARANTEED, trial
from support.verdict import Case, Verdict, due

from descest_ros.estimators import catalogue

STRUCTURED, DENSE, NONLINEAR, PHYSICAL = 529, 210, 2100, 2
KINDS = ("miss", "diverged", "alarm", "error", "sensor", "prior", "peer")  # The last three: width.


def judged(seed: int, names: list[str]) -> list[Verdict]:
    verdicts = Case(seed).judge(names or due(seed))
    for verdict in verdicts:
        verdict.tracks.clear()  # Too large to send between processes.
    return verdicts


def structured(mapper, seeds: range, names: list[str]) -> bool:
    """Print each fault as it is found, then a line for each form. True if there was none."""
    counts: dict[str, Counter] = {name: Counter() for name in names or FORMS}
    for verdicts in mapper(partial(judged, names=names), seeds):
        for verdict in verdicts:
            counts[verdict.form].update(list(verdict.faults), models=1, seconds=verdict.seconds)
            counts[verdict.form].update(refused=bool(verdict.refusal))
            for kind, text in verdict.faults.items():
                last_line = text.strip().splitlines()[-1]
                print(f"seed {verdict.seed} {verdict.form} {kind}: {last_line}", flush=True)
    columns = ("models", "refused", *KINDS, "seconds")
    print(f"{'structured':24}" + "".join(f"{column:>9}" for column in columns))
    for name, count in counts.items():
        print(f"{name:24}" + "".join(f"{count[column]:9.0f}" for column in columns), flush=True)
    return not any(count[kind] for count in counts.values() for kind in KINDS)


def dense(mapper, seeds: range, names: list[str]) -> bool:
    passed = True
    for name in GUARANTEED:
        if names and name not in names:
            continue
        steps = 24 if name == "exact" else 90  # Twice its window; each step takes many programs.
        outcomes = mapper(partial(trial, name=name, steps=steps), seeds)
        outside, alarms, bounded = np.transpose(list(outcomes))
        print(
            f"{name:16} {len(seeds)} dense models of {steps} steps: {outside.sum():.0f} "
            f"steps outside, {alarms.sum():.0f} false alarms, "
            f"{bounded.mean():.1%} of bounds finite",
            flush=True,
        )
        if failed := [seeds[i] for i in np.flatnonzero(outside + alarms)]:
            print(f"failed for the seeds {failed}")
            passed = False
    return passed


def curved(mapper, seeds: range) -> bool:
    outcomes = np.array(list(mapper(nonlinear.trial, seeds)))
    for trouble in dict.fromkeys(nonlinear.TROUBLES):
        own = outcomes[[nonlinear.plant_of(seed).trouble == trouble for seed in seeds]]
        if len(own):
            steps, outside, alarms, slandered, _ = own.sum(axis=0)
            print(
                f"polytope, {trouble:9} {len(own)} nonlinear models, {steps:.0f} steps: "
                f"{outside:.0f} outside, {alarms:.0f} false alarms, {slandered:.0f} good samples "
                f"named, {own[:, 4].mean():.1%} of bounds finite"
            )
    if failed := [seeds[i] for i in np.flatnonzero(outcomes[:, 1:4].any(axis=1))]:
        print(f"failed for the seeds {failed}")
    return not failed


def judged_plant(case: tuple[str, int]) -> upsets.Verdict:
    verdict = upsets.judge(*case)
    verdict.runs.clear()  # Too large to send between processes.
    return verdict


def physical(mapper, seeds: range) -> bool:
    """Print each fault, and then how many of the runs of a plant and a seed had each kind."""
    counts = Counter()
    for verdict in mapper(judged_plant, [(name, seed) for name in PLANTS for seed in seeds]):
        counts.update({kind for kind, _, _ in verdict.faults})
        for kind, run, text in verdict.faults:
            print(f"{verdict.name}, seed {verdict.seed}, {run}: {kind}: {text}", flush=True)
    found = ", ".join(f"{counts[kind]} {kind}" for kind in upsets.KINDS)
    print(f"polytope, {len(PLANTS)} plants from physics, each with {len(seeds)} seeds: {found}")
    return not counts


def show(seed: int, names: list[str]) -> bool:
    """One model as a model file, then each form's half-widths with no noise, and its faults."""
    case = Case(seed)
    plant, names = case.plant, names or list(FORMS)
    model = forms.model(plant, case.noise(FORMS[names[-1]]))
    print(f"# {plant.title}, as {names[-1]} gets it. Samples every {plant.every} steps", end="")
    print(f", {plant.lost:.0%} lost in the first half.")
    print(yaml.safe_dump(model.to_dict(), default_flow_style=None, sort_keys=False))
    verdicts = case.judge(names)
    for verdict in verdicts:
        print(verdict.form, forms.options(FORMS[verdict.form], plant), verdict.refusal)
        if (track := verdict.tracks.get("none")) is not None:
            for k in (0, 1, 5, len(track) // 2, len(track) - 1):
                half = (track.upper[k] - track.lower[k]) / 2
                print(f"  step {k:3}: ±" + "".join(f"{width:10.3g}" for width in half))
        for kind, text in verdict.faults.items():
            print(f"  {kind.upper()}: {text}")
    return not any(verdict.faults for verdict in verdicts)


def seed_range(text: str) -> range:
    first, _, last = text.partition("-")
    return range(int(first), int(last or first) + 1)


def main() -> int:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("-e", "--estimator", action="append", default=[], help=", ".join(FORMS))
    parser.add_argument("-s", "--seeds", type=seed_range, help="as in 7, or 0-45")
    parser.add_argument("-j", "--processes", type=int, help="by default, one for each core")
    parser.add_argument("--show", type=int, metavar="SEED", help="one structured model in detail")
    parser.add_argument(
        "--models",
        choices=("structured", "dense", "nonlinear", "physical", "all"),
        help="by default all, or with --estimator or --seeds the structured ones",
    )
    parser.add_argument("--no-numba", action="store_true", help="as on a machine that lacks it")
    given = parser.parse_args()
    if given.no_numba:
        os.environ["NUMBA_DISABLE_JIT"] = "1"
    else:
        for kernel in catalogue.kernels().values():
            kernel.compile()
    names = []
    for pattern in given.estimator:
        matches = [name for name in FORMS if fnmatch(name, pattern) or f"{name}:*" == pattern]
        if not matches:
            parser.error(f"no estimator matches '{pattern}'; known: {', '.join(FORMS)}")
        names += [name for name in matches if name not in names]
    if given.show is not None:
        return int(not show(given.show, names))
    models, passed = given.models or ("structured" if names or given.seeds else "all"), True
    with ProcessPoolExecutor(given.processes) as pool:
        mapper = map if given.processes == 1 else pool.map
        if models in ("structured", "all"):
            passed &= structured(mapper, given.seeds or range(STRUCTURED), names)
        if models in ("dense", "all"):
            passed &= dense(mapper, given.seeds or range(DENSE), names)
        if models in ("nonlinear", "all"):
            passed &= curved(mapper, given.seeds or range(NONLINEAR))
        if models in ("physical", "all"):
            passed &= physical(mapper, given.seeds or range(PHYSICAL))
    return int(not passed)


if __name__ == "__main__":
    sys.exit(main())
