"""Crack growth with jumps: the marginal likelihood, two Gibbs samplers and their steps."""
