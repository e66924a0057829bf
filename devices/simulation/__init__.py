"""The simulated player, and what makes a simulator send it as a sensor would."""
