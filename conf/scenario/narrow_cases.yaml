# N(0, 1) against a normal with mean 1.5 and sd 0.6
healthy: {distribution: norm}
diseased: {distribution: norm, loc: 1.5, scale: 0.6}
