"""A name by which released configs and manifests may ask for a method."""

from .estimators.rank_em.fit import RankEM

__all__ = ["RankEM"]
