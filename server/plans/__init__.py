"""Checks a study plan, keeps its books, and takes each participant through it."""
