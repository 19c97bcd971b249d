# Exponential, shifted by 0.7
healthy: {distribution: expon}
diseased: {distribution: expon, loc: 0.7}
