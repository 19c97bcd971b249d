# Laplace, shifted by 2.5
healthy: {distribution: laplace}
diseased: {distribution: laplace, loc: 2.5}
