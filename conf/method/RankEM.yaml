# EM's likelihood on ranks, with nothing to tune
RankEM:
  _target_: simstudy.RankEM
