"""Gives samples their times, and measures their rate."""
