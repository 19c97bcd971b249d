# The paper's penalised likelihood estimator
EM:
  _target_: simstudy.EM
  nu: null
  grid: ${oc.select:scenario.options.${protocol}.grid,null}
  n_splines: 50
  protocol: ${protocol}
  solver: null
  max_steps: 500
  curve: ${oc.select:scenario.options.${protocol}.curve,null}
