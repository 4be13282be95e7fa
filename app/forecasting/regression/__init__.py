"""Poisson regression with random Fourier features, which both kde-rff models use."""
