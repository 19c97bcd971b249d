# The empirical ROC curve on the true statuses, as a gold standard would give it
oracle:
  _target_: simstudy.Oracle
