"""EmotiBit: the Oscilloscope's OSC and UDP relays, and raw SD-card files. Never run on hardware."""
