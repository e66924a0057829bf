"""Affect from facial EMG (Reidy et al.)."""
