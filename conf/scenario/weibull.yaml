# Weibull with shape 2, scale 1 against 1.6
healthy: {distribution: weibull_min, c: 2}
diseased: {distribution: weibull_min, c: 2, scale: 1.6}
