# Latent classes with a normal marker in each, for comparison
two_normals:
  _target_: simstudy.TwoNormals
