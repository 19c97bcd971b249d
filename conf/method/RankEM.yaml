# EM's likelihood on ranks, with nothing to tune (not in the paper)
RankEM:
  _target_: simstudy.RankEM
