# A normal marker whose noise also sways the reference
defaults: [normal, _self_]
# P(R = 1) = expit(intercept + effect * G + X), with X normal and correlated with the marker.
reference: {intercept: -2.39, effect: 4.78, variance: 0.5, covariance: 0.1}
