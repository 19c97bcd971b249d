# The number of splines
title: "The number of splines"
protocol: published
se: 0.9
n: 500
sweep:
  method.EM.n_splines: [10, 30, 50, 70, 90]
