"""Subjects as counts over bins and patterns, and the model of those counts."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ...arrays import Floats, Integers
from ...curves.estimands import PREVALENCE, rate_names
from ...kernels.latent import LatentModel, Tally
from .bins import MarkerBins
from .patterns import Patterns, answers_of
from .priors import Priors


class PriorCount(NamedTuple):
    """A shape of a Beta prior, as so many subjects of known status who have one result."""

    status: int
    pattern: int
    shape: float
    counted: bool


class CellTable(NamedTuple):
    """Subject i is in cell `cells[i]` of `observed`, and counts for `worth`."""

    bins: MarkerBins
    patterns: Patterns
    priors: Priors
    worth: float
    cells: Integers
    observed: Tally

    @classmethod
    def of(cls, bins: MarkerBins, patterns: Patterns, priors: Priors, worth: float) -> "CellTable":
        """Count the subjects in each cell that has some."""
        codes = patterns.of_subjects * bins.ends.size + bins.of_values[bins.blocks]
        counts = np.bincount(codes)
        used = np.flatnonzero(counts)
        kinds, places = np.divmod(used, bins.ends.size)
        observed = Tally(places, kinds, worth * counts[used].astype(float), len(patterns.names))
        return cls(bins, patterns, priors, worth, (counts > 0).cumsum()[codes] - 1, observed)

    def prior_counts(self) -> Iterator[PriorCount]:
        """Yield each reference's right and wrong results in each class."""
        count = len(self.patterns.names)
        for status, priors in enumerate(self.priors):
            for k, prior in enumerate(priors):
                right, wrong = (k, count + k) if status else (count + k, k)
                yield PriorCount(status, right, prior.right, prior.counted)
                yield PriorCount(status, wrong, prior.wrong, prior.counted)

    def _with_priors(self) -> Tally:
        """Add the priors as further subjects, less those of the model's uniform prior."""
        known = self.bins.ends.size
        rows = [
            (known + x.status, x.pattern, x.shape - 1) for x in self.prior_counts() if x.shape != 1
        ]
        columns = zip(*zip(*self.observed[:3], strict=True), *rows, strict=True)
        places, kinds, counts = map(np.array, columns)
        return Tally(places, kinds, counts, self.observed.references)

    def model(self) -> tuple[LatentModel, Floats]:
        """Return the model, and a position with fair references from which to climb."""
        smooth = self.bins.smooth(self.observed.counts.sum())
        start = np.append(np.zeros(len(smooth.basis)), smooth.centre)
        answers = answers_of(self.patterns, self.priors, start.size)
        log_odds = np.tile(np.log(answers.shapes[:, 1] / answers.shapes[:, 0]), (2, 1))
        log_odds[:, : sum(2 ** len(group) - 1 for group in self.patterns.groups)] = [[-2], [2]]
        start = np.append(start, log_odds[answers.places >= 0])
        return LatentModel(smooth, answers, self._with_priors()), start

    def _share_by(self, labels: Integers) -> Floats:
        return np.bincount(labels, self.observed.counts) / self.observed.counts.sum()

    def rates(self, prevalence: Floats, likelihoods: Floats) -> dict[str, Floats]:
        """Return each draw's prevalences and references' accuracy. Populations keep their sizes."""
        patterns, count = self.patterns, len(self.patterns.names)
        within = _given_patterns(prevalence, likelihoods[:, :, patterns.populations])
        found = {PREVALENCE: within @ self._share_by(patterns.results[self.observed.patterns, -1])}
        for level, column in zip(patterns.levels, within.T, strict=False):
            found[f"{PREVALENCE}@{level}"] = column
        for k, name in enumerate(patterns.names):
            right = likelihoods[:, 1, k], likelihoods[:, 0, count + k]
            found |= dict(zip(rate_names(name), right, strict=True))
        return found

    def by_references(self, prevalence: Floats, likelihoods: Floats) -> tuple[Floats, Floats]:
        """Return each draw's P(diseased | pattern), and its correlation with the disease."""
        disease, shares = (
            _given_patterns(prevalence, likelihoods),
            self._share_by(self.observed.patterns),
        )
        left = (disease * (1 - disease)) @ shares / (prevalence * (1 - prevalence))
        return disease, np.sqrt(1 - left.clip(0, 1 - 1e-6))


def _given_patterns(prevalence: Floats, likelihoods: Floats) -> Floats:
    healthy, diseased = (
        likelihoods[:, 0] * (1 - prevalence[:, None]),
        likelihoods[:, 1] * prevalence[:, None],
    )
    return diseased / np.maximum(healthy + diseased, 1e-300)
