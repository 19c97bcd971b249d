# RankEM's bias with 20,000 subjects in each group
title: "RankEM's bias with 20,000 subjects in each group"
methods: [RankEM]
n: 20000
replicates: 200
seed: 2027
sweep:
  scenario:
    [normal, normal_shift2, unequal_variances, gamma, lognormal, heavy_tails, bimodal, rounded,
     weibull, exponential, narrow_cases, strong_normal, strong_lognormal,
     lomax, inverse_gaussian, opposite_skews, beta, counts, laplace, burr, triangular, rice]
