"""A name by which released configs and manifests may ask for a method."""

from .estimators.em.method import EM, Naive

__all__ = ["EM", "Naive"]
