# A reference that depends on the marker
title: "A reference that depends on the marker"
scenario: dependent
protocol: published
sweep:
  scenario.reference.covariance: [0, 0.1, 0.2, 0.3]
  n: [100, 300, 500]
