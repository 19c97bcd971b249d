# Bernoulli, 0.01 against 0.99
healthy: {distribution: bernoulli, p: 0.01}
diseased: {distribution: bernoulli, p: 0.99}
