"""The built-in methods, each with the revision of its results."""

from .em.method import EM, Naive
from .latent.fit import Latent
from .nonparametric import NP
from .oracle import Oracle
from .rank_em.fit import RankEM
from .two_normals import TwoNormals
from .verified import Verified

REVISIONS: dict[type, int] = {
    EM: 1,
    Naive: 1,
    NP: 1,
    RankEM: 3,
    Oracle: 1,
    Verified: 1,
    Latent: 1,
    TwoNormals: 1,
}
"""Raise a method's when its results change. That outdates its stored rows, and no others."""
