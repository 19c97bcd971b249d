# Exponential, scale 1 against 4
healthy: {distribution: expon}
diseased: {distribution: expon, scale: 4}
