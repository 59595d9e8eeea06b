"""Bayesian FFT modal identification: the likelihood of a band, its optimum, and the choice of bands."""
