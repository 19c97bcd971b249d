# A gold standard on some subjects, helped by the rest
verified:
  _target_: simstudy.Verified
