"""Beats from any heart signal, and whether they can be trusted."""
