"""The live loop, and the guards that keep one failing part from stopping it."""
