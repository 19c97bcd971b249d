from simstudy import NP, Sample


class Rounded:
    def fit(self, sample, rng=None):
        return NP().fit(Sample(sample.marker.round(1), sample.reference, sample.pi0, sample.pi1))
