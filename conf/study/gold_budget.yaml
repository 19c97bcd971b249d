# What 200 gold-standard tests buy, as the reference's errors come to depend on the marker
title: "200 gold-standard tests, as errors come to depend on the marker"
scenario:
  name: swayed
  healthy: {distribution: norm}
  diseased: {distribution: norm, loc: 1}
  # se = sp = 0.87 at any covariance. The correlation with the marker is half the covariance.
  reference: {intercept: -3, effect: 6, variance: 4}
methods: [verified, RankEM, naive]
estimands: [roc, auc, prevalence]
cohort: 1000
gold: 0.2  # verified spends the tests on 200 of the cohort
validation: 100  # RankEM spends them on 100 further subjects of each group, to learn pi0 and pi1
intervals: true
resamples: 200
replicates: 300
sweep:
  scenario.reference.covariance: [0, 0.4, 0.8, 1.6]
