# The size of the paired test, on two equally good markers
title: "The size of the paired test, on two equally good markers"
scenario: bivariate_normal
methods: [RankEM, NP]
markers: [difference]
intervals: true
n: 300
sweep:
  scenario.diseased.loc: [1]
  se: [0.95, 0.9, 0.75]
