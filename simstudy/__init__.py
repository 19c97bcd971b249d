"""Simulation studies of ROC analysis when the reference standard is imperfect.

The names here are the public interface. Each is imported when first used, so that the
command line starts at once.
"""

import importlib
import importlib.util
import os
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from methods.accuracy import predictive_values
    from methods.comparison import auc_sign_test, compare
    from methods.contract import check_method
    from methods.em import EM, Naive
    from methods.errors import (
        ConvergenceWarning,
        DataWarning,
        FitError,
        InputError,
        IntervalWarning,
    )
    from methods.fit import Fit, Method
    from methods.nonparametric import NP, Oracle
    from methods.rank_em import RankEM
    from methods.results import Estimate
    from methods.sample import Sample

    from .analysis.sensitivity import sensitivity
    from .api import load, replay, run
    from .scenarios.contract import Scenario, check_scenario
    from .scenarios.streams import published_folds
    from .support.errors import RunError
    from .workflows.analyse import analyse

_HOMES = {
    "methods.accuracy": ["predictive_values"],
    "methods.comparison": ["auc_sign_test", "compare"],
    "methods.contract": ["check_method"],
    "methods.em": ["EM", "Naive"],
    "methods.errors": [
        "ConvergenceWarning",
        "DataWarning",
        "FitError",
        "InputError",
        "IntervalWarning",
    ],
    "methods.fit": ["Fit", "Method"],
    "methods.nonparametric": ["NP", "Oracle"],
    "methods.rank_em": ["RankEM"],
    "methods.results": ["Estimate"],
    "methods.sample": ["Sample"],
    "simstudy.analysis.sensitivity": ["sensitivity"],
    "simstudy.api": ["load", "replay", "run"],
    "simstudy.scenarios.contract": ["Scenario", "check_scenario"],
    "simstudy.scenarios.streams": ["published_folds"],
    "simstudy.support.errors": ["RunError"],
    "simstudy.workflows.analyse": ["analyse"],
}

__all__ = [
    "EM",
    "NP",
    "ConvergenceWarning",
    "DataWarning",
    "Estimate",
    "Fit",
    "FitError",
    "InputError",
    "IntervalWarning",
    "Method",
    "Naive",
    "Oracle",
    "RankEM",
    "RunError",
    "Sample",
    "Scenario",
    "analyse",
    "auc_sign_test",
    "check_method",
    "check_scenario",
    "compare",
    "load",
    "predictive_values",
    "published_folds",
    "replay",
    "run",
    "sensitivity",
]

_origin = getattr(importlib.util.find_spec("methods"), "origin", None)
if _origin and not os.path.isdir(os.path.join(os.path.dirname(_origin), "kernels")):
    raise ImportError(f"{_origin} hides simstudy's own package `methods`; rename it")


def __getattr__(name: str) -> Any:
    for module, names in _HOMES.items():
        if name in names:
            return getattr(importlib.import_module(module), name)
    raise AttributeError(f"module 'simstudy' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
