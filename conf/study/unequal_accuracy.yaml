# A reference with unequal sensitivity and specificity
title: "A reference with unequal sensitivity and specificity"
protocol: published
sweep:
  se+sp: [[0.95, 0.85], [0.85, 0.95]]
  n: [100, 300, 500]
