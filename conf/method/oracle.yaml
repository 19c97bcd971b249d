# The empirical ROC curve on the true statuses
oracle:
  _target_: simstudy.Oracle
