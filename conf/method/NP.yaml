# The fully nonparametric inversion estimator
NP:
  _target_: simstudy.NP
  scale: ${oc.select:scenario.options.${protocol}.np_scale,ranks}
