"""Laplace's method for models with latent steps, which it integrates out to find their scales."""
