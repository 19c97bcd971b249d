# Binomial with two trials, 0.06 against 0.9
healthy: {distribution: binom, n: 2, p: 0.06}
diseased: {distribution: binom, n: 2, p: 0.9}
