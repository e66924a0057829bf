"""Calm or stressed, from pulse-rate variability against a personal threshold."""
