# N(0, 1) against N(4, 1)
healthy: {distribution: norm}
diseased: {distribution: norm, loc: 4}
