# Coverage of the authors' basic bootstrap intervals
title: "Coverage of the authors' basic bootstrap intervals"
protocol: published
n: 300
intervals: true
interval_kind: basic
sweep:
  scenario: [normal, gamma]
  se: [0.95, 0.9, 0.75]
