"""A biofeedback server for games. `docs/python.md` lists the public names."""

from affectloop.errors import InputError
from affectloop.messages import Chunk, Event, Reading

__all__ = ["Chunk", "Event", "InputError", "Reading"]
