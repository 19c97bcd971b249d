"""The paper's estimator, a spline for the log density ratio, and the naive one beside it."""
