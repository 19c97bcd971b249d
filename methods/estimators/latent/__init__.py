"""The latent class model, for references of unknown accuracy."""
