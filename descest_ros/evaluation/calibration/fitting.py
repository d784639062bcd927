"""From recorded steps to noise sizes."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import count

import numpy as np

from descest_ros.errors import DataError
from descest_ros.evaluation.calibration import anomalies, likelihood, margins, paths
from descest_ros.evaluation.calibration.anomalies import Outliers
from descest_ros.evaluation.calibration.likelihood import Likeliest
from descest_ros.evaluation.calibration.plants import Data, LinearPlant, NonlinearPlant, Plant
from descest_ros.evaluation.calibration.sizes import Sizes
from descest_ros.evaluation.calibration.stretch import Solver, Stretch
from descest_ros.model.linalg import Array
from descest_ros.model.model import Model

#: What a fitted size rests on.
TRUTH, LIKELIHOOD, CONSISTENCY = "residuals", "likelihood", "consistency"
AT_MOST, UNSEEN = "upper limit", "not seen"

#: For a size that rests on its variance, since real noise is not quite uniform.
_MARGIN = 1.1
#: The work of a round of the likelihood grows with the square of their number.
MAX_SIZES = 100
#: A noise that the data lack ends at this share of its declared size, and not at zero.
_LEAST = 1e-6
#: Margins alone do not make a size this many times what was declared.
_GROWN = 3.0
#: The likelihood uses stretches with about this many equations. More would change no digit.
_ENOUGH = 120_000
#: Passes of fitting and linearising again, which end when the cost changes by less than this share.
_PASSES, _SETTLED = 8, 0.01
#: An exact row is broken if it needs this many times the room that every row has.
_BROKEN = 1e4
#: A reference has errors of its own if denying them raises a variance by this factor. They are told
#: of where their variance is so many standard errors.
_INFLATED, _EVIDENT = 2.0, 3.0


@dataclass(frozen=True, eq=False)
class Calibration:
    """Each array has an entry for each size, and a size is named by its number."""

    sizes: Sizes
    fitted: Array
    deviations: Array  # The likeliest standard deviations.
    grounds: list[str]
    #: The share of its size, as fitted without it, that the part held back needs; NaN if unknown.
    needed: Array
    alike: list[list[int]]  # Sizes that the data cannot tell apart.
    outliers: dict[int, Outliers]
    offsets: dict[int, float]
    shared_offsets: list[list[int]]  # One of each group has an offset.
    scatter: dict[str, float]  # The deviation of each reference that is not exact.
    broken: dict[str, float]  # Exact rows that do not hold, with their largest miss.
    offsets_taken_out: bool  # Else the sizes cover them.


def calibrate(
    model: Model,
    sizes: Sizes,
    runs: Sequence[Data],
    *,
    held_back: float = 0.0,
    progress: Callable[[float], None] = lambda share: None,
) -> Calibration:
    """`runs` are unbroken. The last share `held_back` of the steps checks what the others give."""
    if len(sizes.each) > MAX_SIZES:
        raise DataError(f"the model has {len(sizes.each)} noise sizes; the limit is {MAX_SIZES}")
    rounds = count(1)  # Their number is not known ahead, so each takes a share of what is left.
    with np.errstate(all="ignore"):
        fitter = _Fitter(model, sizes, runs, held_back, lambda: progress(1 - 0.94 ** next(rounds)))
        return fitter.run()


class _Fitter:
    """Its variances are those of the model's sizes, and then one for each state's reference."""

    def __init__(
        self,
        model: Model,
        sizes: Sizes,
        runs: Sequence[Data],
        held_back: float,
        tick: Callable[[], None],
    ) -> None:
        self._model, self._sizes, self._tick = model, sizes, tick
        self._runs, self._held_back, self._own = runs, held_back, slice(len(sizes.each))
        self._plant: Plant = (NonlinearPlant if model.nonlinear else LinearPlant)(model, sizes)
        self._has_truth = paths.has_truth(runs)
        # Matrices have no place for a constant. And without a truth, a steady error in the
        # equations looks the same, so taking it off the sensor could move every estimate wrongly.
        self._takes_offsets = self._has_truth and model.written is not None and model.is_bounded
        # Where some equation is exact, any error of a reference would pass for a huge noise.
        noises = sizes.sources[: len(sizes.sources) - len(model.outputs)].any(axis=0).sum()
        equations = len(model.equations or ()) if model.written else len(model.A)
        scatter = (noises < equations) * self._plant.pinned * (0.01 * self._plant.units) ** 2
        self._variances = np.append(paths.first_variances(model, sizes, runs), scatter)
        self._floor = (_LEAST * np.append(sizes.declared, self._plant.units)) ** 2
        self._lay_out(self._variances)

    def _lay_out(self, variances: Array) -> None:
        """Along the truth, or else along the path of a filter with these variances."""
        self._fitting: list[Stretch] = []
        self._checking: list[Stretch] = []
        given = self._model, self._plant, self._runs, variances[self._own], self._held_back
        for stretch, checks in paths.stretches(*given):
            (self._checking if checks else self._fitting).append(stretch)
            self._tick()
        self._all = self._fitting + self._checking
        if not (equations := sum(len(stretch.b) for stretch in self._fitting)):
            raise DataError("the recording has no steps in a row at which the model has a value")
        self._sample = self._fitting[:: math.ceil(equations / _ENOUGH)]

    def _fit(self, chosen: Array) -> Likeliest:
        fit = likelihood.likeliest(
            self._sample, self._variances, self._floor, np.flatnonzero(chosen), self._tick
        )
        self._variances = fit.variances
        return fit

    def run(self) -> Calibration:
        """Find the variances along with the path, then what they leave out, then the sizes."""
        model, own, declared = self._model, self._own, self._sizes.declared
        seen = likelihood.seen(self._sample, self._variances)
        is_reference = np.arange(len(seen)) >= own.stop
        self._variances[is_reference & ~seen] = 0.0
        if model.nonlinear and not self._has_truth:  # The guesses may have misled the filter.
            self._lay_out(likelihood.upper_limits(self._sample, self._fit(seen)))
        offsets, shared = self._settle(seen)
        outliers = anomalies.judge_suspects(
            self._all, self._variances, self._sizes.each, model.outputs
        )
        fit = self._fit(seen)
        if (seen & is_reference).any():
            fit = self._exact_if_it_can_be(fit, seen & ~is_reference)
        direct = self._has_truth and not fit.variances[is_reference].any()
        limits = fit.variances if direct else likelihood.upper_limits(self._sample, fit)
        evident = np.sqrt(fit.variances * (fit.variances > _EVIDENT * fit.errors))
        scatter = dict(zip(model.states, evident[is_reference].tolist(), strict=True))
        fitted, grounds, needed = self._bounds(
            limits, direct, {} if self._takes_offsets else offsets
        )
        deviations = np.sqrt(fit.variances[own])
        if not model.is_bounded:
            deviations = deviations * self._per_root_second()
            fitted = np.sqrt(limits[own]) * self._per_root_second()
            grounds, needed = np.full(len(fitted), LIKELIHOOD), np.nan * needed
        kept = ~seen[own] | (self._plant.constant & (fitted < declared))
        vague = (grounds == LIKELIHOOD) & (limits > 4 * fit.variances)[own]
        # Where every size that the data fix had to grow, those that they miss were too small too.
        firm = (fitted / declared)[~kept & ~vague]
        growth = firm.min() if len(firm) and firm.min() > _GROWN else 1.0
        groups = ([j for j in each if j < own.stop] for each in likelihood.alike(fit, limits))
        return Calibration(
            self._sizes,
            fitted=np.where(kept, growth * declared, np.maximum(fitted, _LEAST * declared)),
            deviations=np.where(kept, np.nan, deviations),
            grounds=np.select([kept, vague], [UNSEEN, AT_MOST], grounds).tolist(),
            needed=np.where(kept, np.nan, needed),
            alike=[group for group in groups if len(group) > 1],
            outliers=outliers,
            offsets=offsets,
            shared_offsets=shared,
            scatter={name: size for name, size in scatter.items() if size},
            broken=self._broken(),
            offsets_taken_out=self._takes_offsets,
        )

    def _exact_if_it_can_be(self, scattered: Likeliest, own: Array) -> Likeliest:
        """The fit with exact references, unless that breaks a row or inflates a size."""
        limits = likelihood.upper_limits(self._sample, scattered)
        self._variances = np.where(np.arange(len(own)) < self._own.stop, limits, 0.0)
        exact = self._fit(own)
        if np.all(exact.variances <= _INFLATED * limits) and not self._broken():
            return exact
        self._variances = scattered.variances
        return scattered

    def _per_root_second(self) -> Array:
        """From a half step's deviation to the root of a density, for the equations' sizes."""
        half = math.sqrt(self._model.period / 2) if self._model.time == "continuous" else 1.0
        return np.array([1.0 if size.outputs else half for size in self._sizes.each])

    def _settle(self, chosen: Array) -> tuple[dict[int, float], list[list[int]]]:
        """The variances, the suspects, the offsets and the path each depend on the others."""
        each, offsets = self._sizes.each, dict[int, float]()
        for _ in range(_PASSES):
            variances, before = self._fit(chosen).variances, self._suspects()
            for stretch in self._all if self._model.nonlinear else ():
                stretch.drop_bent_samples(variances)
            anomalies.leave_out_suspects(self._all, variances, each)
            more, shared = anomalies.offsets(self._sample, variances, each)
            if not self._takes_offsets:
                offsets, more = more, {}
            for j, offset in more.items():
                offsets[j] = offsets.get(j, 0.0) + offset
                for stretch in self._all:
                    stretch.offsets[list(each[j].outputs)] = offsets[j]
                    stretch.linearise()
            change = max(stretch.move(variances) for stretch in self._all)
            self._tick()
            if change < _SETTLED and not more and self._suspects() <= 1.02 * before:
                break
        return offsets, shared

    def _suspects(self) -> int:
        return sum(int(stretch.left_out.sum()) for stretch in self._all)

    def _bounds(
        self, limits: Array, direct: bool, offsets: dict[int, float]
    ) -> tuple[Array, Array, Array]:
        """The sizes, what each rests on, and the share of it that the part held back needs.

        Against a reference the noise is known. Without one, the noise that the data force is less
        than the true one, so a size is at least that of uniform noise with its variance.
        """
        uniform, parts = np.sqrt(3 * limits), (self._fitting, self._checking)
        uniform[self._own] *= self._plant.evenness
        fitting, checking = (margins.largest(p, self._variances, uniform)[self._own] for p in parts)
        least = _MARGIN * uniform[self._own] * (not direct)
        for j, offset in offsets.items() if not direct else ():
            least[j] += abs(offset)  # The path may have taken up some of it.
        first = np.maximum(least, margins.beyond(fitting))
        forced = margins.beyond(np.hstack([fitting, checking]))
        grounds = np.where(forced > least, TRUTH if direct else CONSISTENCY, LIKELIHOOD)
        peaks = checking.max(axis=1, initial=0.0)
        return np.maximum(first, forced), grounds, np.where(peaks > 0, peaks / first, np.nan)

    def _broken(self) -> dict[str, float]:
        """The rows that are written as exact, and miss by far more than rounding."""
        model, found = self._model, dict[str, float]()
        names = [*self._plant.names, *model.outputs, *(f"the truth of {s}" for s in model.states)]
        for stretch in self._all:
            solver = Solver(stretch, self._variances[stretch.owners])
            misses = np.abs(solver.floor * solver.solve(solver.b)[0])
            for i in np.flatnonzero(misses > _BROKEN * np.sqrt(solver.floor)):
                name = names[stretch.rows[row := solver.equations[i]]]
                found[name] = max(found.get(name, 0.0), misses[i] / stretch.scales[row])
        return found
