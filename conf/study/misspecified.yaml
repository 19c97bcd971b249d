# Methods that are told the wrong accuracy
title: "Methods that are told the wrong accuracy"
protocol: published
pi0: 0.9
sweep:
  assumed_pi0: [1, 0.95, 0.9, 0.85, 0.8]
  n: [100, 300, 500]
