# The usual latent class model, with a normal marker in each class: Latent's competitor
two_normals:
  _target_: simstudy.TwoNormals
