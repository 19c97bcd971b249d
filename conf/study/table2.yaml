# Table 2: the difference between two normal markers
title: "Table 2: the difference between two normal markers"
paper: table2
scenario: bivariate_normal
markers: [difference]
protocol: published
streams: R
seed: 7
sweep:
  se: [0.95, 0.9, 0.75]
  n: [100, 300, 500]
