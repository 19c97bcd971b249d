# N(0, 1) in both groups
healthy: {distribution: norm}
diseased: {distribution: norm}
