# N(0, 1) against N(1, 1)
healthy: {distribution: norm, loc: 0, scale: 1}
diseased: {distribution: norm, loc: 1, scale: 1}
options:
  published:
    grid: ${log_grid:1.5,-1.5,2.5,10}
    np_scale: logistic
