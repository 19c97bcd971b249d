# Latent classes, for references of unknown accuracy
Latent:
  _target_: simstudy.Latent
