# The size of each method's test of a useless marker
title: "The size of each method's test of a useless marker"
scenario: useless
methods: [RankEM, EM, NP, naive]
estimands: [roc, auc, pauc]
pi0: 0.95
pi1: 0.8
intervals: true
resamples: 100
replicates: 2000
sweep:
  n+m:
    [[5, 5], [200, 5], [5, 200], [200, 15], [40, 40], [400, 60], [100, 100], [400, 100], [300, 300]]
