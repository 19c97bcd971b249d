# U(0, 1) against U(0.4, 1.4)
healthy: {distribution: uniform}
diseased: {distribution: uniform, loc: 0.4}
