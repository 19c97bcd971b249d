# EM that takes the reference for the truth, at EM's penalty
naive:
  _target_: simstudy.Naive
  nu: ${method.EM.nu}
  grid: ${method.EM.grid}
  n_splines: ${method.EM.n_splines}
  protocol: ${method.EM.protocol}
  solver: ${method.EM.solver}
  max_steps: ${method.EM.max_steps}
  curve: ${method.EM.curve}
