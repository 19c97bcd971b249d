# The power of the paired test, for AUCs of 0.856 and 0.760
title: "The power of the paired test, for AUCs of 0.856 and 0.760"
scenario: bivariate_normal
methods: [RankEM, NP]
markers: [difference]
intervals: true
resamples: 200
sweep:
  scenario.diseased.loc: [1.5]
  se: [0.95, 0.9, 0.75]
  n: [100, 200, 400, 800]
