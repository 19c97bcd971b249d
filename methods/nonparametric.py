"""A name by which released configs and manifests may ask for a method."""

from .estimators.nonparametric import NP
from .estimators.oracle import Oracle

__all__ = ["NP", "Oracle"]
