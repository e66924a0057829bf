"""Trained models: their file, how they run, and the pipelines that take one."""
