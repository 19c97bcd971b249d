# Latent classes, for references of unknown accuracy (not in the paper)
Latent:
  _target_: simstudy.Latent
