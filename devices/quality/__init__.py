"""Checks of a raw signal that devices share."""
