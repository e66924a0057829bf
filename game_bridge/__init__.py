"""State goes to games and events come back; rules turn both into a difficulty level."""

from affectloop.game_bridge.base import Output

__all__ = ["Output"]
