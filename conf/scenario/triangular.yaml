# Triangular markers that barely overlap
healthy: {distribution: triang, c: 0.3}
diseased: {distribution: triang, c: 0.6, loc: 0.55}
