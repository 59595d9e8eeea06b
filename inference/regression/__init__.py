"""Linear regression with right-censoring: closed forms, Laplace's method, kernels and their step."""
