import warnings

import pytest

from simstudy import DataWarning, analyse


class Read:
    """What NP makes of some data, under a perfect reference."""

    def __init__(self, data, **options):
        fixed = {"marker": "x", "reference": "ref", "pi0": 1, "pi1": 1, "method": "NP"}
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", DataWarning)
            analysis = analyse(data, resamples=20, **fixed | options)
        self.estimates = analysis.estimates.set_index("estimand")["estimate"].dropna().to_dict()
        self.used, self.auc, self.left_out = analysis.used, self.estimates["auc"], analysis.left_out
        self.notes, self.warnings = ". ".join(analysis.notes), ". ".join(analysis.warnings)


@pytest.fixture(scope="session")
def read():
    return Read
