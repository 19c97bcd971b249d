# Log-normal markers with an AUC of 0.993
healthy: {distribution: lognorm, s: 1}
diseased: {distribution: lognorm, s: 1, scale: 32}
