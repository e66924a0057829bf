"""Affect from the covariance of body-surface potentials (Wu et al.)."""
