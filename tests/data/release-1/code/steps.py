import numpy as np


def cdf(group, points):
    return np.searchsorted(np.sort(group), points, side="right") / group.size
