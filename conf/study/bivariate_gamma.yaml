# The difference between two gamma markers
title: "The difference between two gamma markers"
scenario: bivariate_gamma
markers: [difference]
protocol: published
sweep:
  se: [0.95, 0.9, 0.75]
  n: [100, 300, 500]
