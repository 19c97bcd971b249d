# Each marker of the bivariate studies on its own
title: "Each marker of the bivariate studies on its own"
markers: [1, 2]
protocol: published
sweep:
  scenario: [bivariate_normal, bivariate_gamma]
  se: [0.95, 0.9, 0.75]
  n: [100, 300, 500]
