# One gamma marker
title: "One gamma marker"
scenario: gamma
protocol: published
sweep:
  se: [0.95, 0.9, 0.75]
  n: [100, 300, 500]
