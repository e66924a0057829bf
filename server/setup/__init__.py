"""The set-up page of `affectloop run`: choose a sensor and rules, see the signal, and save a configuration."""
