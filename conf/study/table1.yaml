# Table 1: one normal marker
title: "Table 1: one normal marker"
paper: table1
protocol: published
streams: R
seed: 7
sweep:
  se: [0.95, 0.9, 0.75]
  n: [100, 300, 500]
