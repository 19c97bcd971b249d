# Coverage of every method's default intervals
title: "Coverage of every method's default intervals"
methods: [RankEM, EM, NP, naive]
intervals: true
sweep:
  scenario: [normal, gamma, normal_shift2]
  se: [0.95, 0.9, 0.75]
  n: [100, 300]
