# Gamma(2) against Gamma(3)
healthy: {distribution: gamma, a: 2}
diseased: {distribution: gamma, a: 3}
options:
  published:
    grid: ${log_grid:1.5,-2,2.5,10}
    np_scale: x/(1+x)
