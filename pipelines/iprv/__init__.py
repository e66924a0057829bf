"""Instantaneous pulse-rate variability, by CEEMD and normalised direct quadrature."""
