# A gold standard on some subjects, helped by the rest (not in the paper)
verified:
  _target_: simstudy.Verified
