"""From recorded steps to noise sizes."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import count
from typing import NamedTuple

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

#: The margin of a size that rests on its variance is the first share plus that variance's relative
#: error, up to the second. That puts a variance that is well known 3.5 standard errors up in all.
_LEAST_MARGIN, _MOST_MARGIN = 0.02, 0.1
#: The search for a noise within the sizes closes in slowly, so it aims at this share of them.
_AIM = 0.98
#: The work of a round of the likelihood grows with the square of their number.
MAX_SIZES = 100
#: A noise that the data lack ends at this share of its declared size, and not at zero.
_LEAST = 1e-6
#: No guess is so far off that a real sensor's size would be below this share of it.
_FLAWLESS = 1e-4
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
    has_truth: bool  # For each state.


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


class _Bounds(NamedTuple):
    """The first two count the references too. `Calibration` says what the others are."""

    fit: Likeliest
    limits: Array  # The most that each variance could be.
    fitted: Array
    grounds: Array
    needed: Array


def _enough(stretches: list[Stretch]) -> list[Stretch]:
    if not (equations := sum(len(stretch.b) for stretch in stretches)):
        raise DataError("the recording has no steps in a row at which the model has a value")
    return stretches[:: math.ceil(equations / _ENOUGH)]


def _shares(entries: Array, sizes: Array) -> Array:
    """Of each size, what its largest entry takes; NaN if it has none."""
    peaks = entries.max(axis=1, initial=0.0)
    return np.where(peaks > 0, peaks / sizes, np.nan)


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
        self._is_reference = np.arange(len(self._variances)) >= self._own.stop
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
        self._sample = _enough(self._fitting)

    def _fit(self, chosen: Array) -> Likeliest:
        fit = likelihood.likeliest(
            self._sample, self._variances, self._floor, np.flatnonzero(chosen), self._tick
        )
        self._variances = fit.variances
        return fit

    def run(self) -> Calibration:
        """Find the variances along with the path, then what they leave out, then the sizes."""
        model, own, is_reference = self._model, self._own, self._is_reference
        seen = likelihood.seen(self._sample, self._variances)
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
        if self._has_truth and not fit.variances[is_reference].any():
            bounds = self._from_residuals(fit)
        else:
            bounds = self._from_likelihood(fit, {} if self._takes_offsets else offsets)
        fit, limits, fitted, grounds, needed = bounds
        deviations = np.sqrt(fit.variances[own])
        if not model.is_bounded:
            deviations = deviations * self._per_root_second()
            fitted = np.sqrt(limits[own]) * self._per_root_second()
            grounds, needed = np.full(len(fitted), LIKELIHOOD), np.nan * needed
        vague = (grounds == LIKELIHOOD) & (limits > 4 * fit.variances)[own]
        kept, fitted = self._keep_unseen(seen[own], fitted)
        evident = np.sqrt(fit.variances * (fit.variances > _EVIDENT * fit.errors))
        scatter = dict(zip(model.states, evident[is_reference].tolist(), strict=True))
        groups = ([j for j in each if j < own.stop] for each in likelihood.alike(fit, limits))
        return Calibration(
            self._sizes,
            fitted=fitted,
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
            has_truth=self._has_truth,
        )

    def _keep_unseen(self, seen: Array, fitted: Array) -> tuple[Array, Array]:
        """Which sizes the data say nothing of, and all the sizes with those as declared."""
        declared = self._sizes.declared
        # A sensor without any error is where the reference came from.
        flawless = np.array([bool(size.outputs) for size in self._sizes.each])
        flawless &= fitted < _FLAWLESS * declared
        kept = ~seen | flawless | (self._plant.constant & (fitted < declared))
        # Where every other size had to grow, these were too small too. They never shrink with the
        # others: if that guess were wrong, the bound would miss.
        factors = (fitted / declared)[~kept]
        growth = factors.min() if len(factors) and factors.min() > _GROWN else 1.0
        return kept, np.where(kept, growth * declared, np.maximum(fitted, _LEAST * declared))

    def _exact_if_it_can_be(self, scattered: Likeliest, own: Array) -> Likeliest:
        """The fit with exact references, unless that breaks a row or inflates a size."""
        limits = likelihood.upper_limits(self._sample, scattered)
        self._variances = np.where(self._is_reference, 0.0, limits)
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

    def _from_residuals(self, fit: Likeliest) -> _Bounds:
        """Against an exact reference the noise is known."""
        uniform = margins.UNIFORM * self._deviations(fit.variances)
        fitting, checking = (
            margins.largest(part, fit.variances, uniform)[self._own]
            for part in (self._fitting, self._checking)
        )
        first = margins.beyond(fitting)
        fitted = np.maximum(first, margins.beyond(np.hstack([fitting, checking])))
        grounds = np.full(len(fitted), TRUTH)
        return _Bounds(fit, fit.variances, fitted, grounds, _shares(checking, first))

    def _from_likelihood(self, fit: Likeliest, offsets: dict[int, float]) -> _Bounds:
        """Check the sizes that the first part gives, and then fit them to all the steps."""
        own, needed = self._own, np.full(len(self._variances), np.nan)
        if self._checking:
            limits, first, _ = self._widths(self._fitting, fit, offsets)
            needed = _shares(margins.largest(self._checking, limits, _AIM * first), first)
            self._sample = _enough(self._all)
            fit = self._fit(np.isin(range(len(limits)), fit.chosen))
        limits, fitted, forced = self._widths(self._all, fit, offsets)
        grounds = np.where(forced, CONSISTENCY, LIKELIHOOD)
        return _Bounds(fit, limits, fitted[own], grounds[own], needed[own])

    def _widths(
        self, stretches: list[Stretch], fit: Likeliest, offsets: dict[int, float]
    ) -> tuple[Array, Array, Array]:
        """The most that each variance could be, a bound from that, and where the data need more.

        The noise that the data force is less than the true one, so it is only a floor.
        """
        limits = likelihood.upper_limits(self._sample, fit)
        factors = margins.peak_factors(stretches, limits, fit.chosen, self._is_reference)
        reach = factors * self._deviations(limits)
        for j, offset in offsets.items():
            reach[j] += abs(offset)  # The path may have taken up some of it.
        doubt = fit.errors / (limits + 1e-300)
        likely = reach * (1 + np.minimum(_LEAST_MARGIN + doubt, _MOST_MARGIN))
        entries = margins.largest(stretches, limits, _AIM * likely)
        forced = entries.max(axis=1) > likely
        self._tick()
        return limits, np.where(forced, margins.beyond(entries), likely), forced

    def _deviations(self, variances: Array) -> Array:
        """Of the noise as a bound is meant, which may be steady over a step."""
        found = np.sqrt(variances)
        found[self._own] *= self._plant.evenness
        return found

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
