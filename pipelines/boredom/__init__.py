"""Boredom from intervals and skin conductance (Giakoumis et al.)."""
