# Logistic against a half-normal that starts at 0.8
healthy: {distribution: logistic}
diseased: {distribution: halfnorm, loc: 0.8, scale: 2.5}
