# Inverse Gaussian with mean 0.5, against 1.7 times that
healthy: {distribution: invgauss, mu: 0.5}
diseased: {distribution: invgauss, mu: 0.5, scale: 1.7}
