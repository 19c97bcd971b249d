"""Plug-ins as the second release's users wrote them. An edit would change their fingerprint."""

import numpy as np

from simstudy import NP, Estimate


class Zeros:
    def __init__(self, *, share=0.3):
        self.share = share

    def markers(self, diseased, rng):
        values = rng.lognormal(1.0 * diseased)
        return np.where(~diseased & (rng.random(diseased.size) < self.share), 0.0, values)


class Rough:
    def fit(self, sample, rng=None):
        auc = NP().fit(sample).auc
        return {"auc": Estimate(auc, se=0.05), "youden": 2 * auc - 1, "smaller": min(sample.n, sample.m)}


class Peeks:
    def fit(self, sample, rng=None):
        return {"auc": 0.5 + sample.marker[sample.diseased].mean() / 4 + rng.random() / 100}


def above_one(fit):
    return 1 - fit.cdf1(1.0)


def worst(estimates, truth):
    return np.abs(estimates - truth).max()
