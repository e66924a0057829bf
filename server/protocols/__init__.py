"""What the participant is asked to do, as TOML data, and the one engine that runs it."""
