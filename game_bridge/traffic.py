"""What each game has said and been sent, kept for the console's monitor."""

from collections import deque
from collections.abc import Sequence
from dataclasses import asdict, dataclass, field
from typing import Any, NamedTuple

_MOST_GAMES = 32
_MOST_MESSAGES = 40
_MOST_CHARACTERS = 120
_FORGOTTEN_AFTER_S = 120.0


class Message(NamedTuple):
    """One that came from a game."""

    time_s: float
    player: str | None  # None if it names none that exists
    text: str
    problem: str | None  # why it was dropped


@dataclass(slots=True)
class _Game:
    name: str
    seen_s: float = 0.0
    sent_s: float | None = None
    sent: int = 0
    received: int = 0
    messages: deque[Message] = field(default_factory=lambda: deque(maxlen=_MOST_MESSAGES))


class Traffic:
    """Keeps the newest messages of the games that were heard last."""

    def __init__(self) -> None:
        self._games: dict[str, _Game] = {}

    def note_hello(self, game: str, now_s: float) -> None:
        """A hello is counted but not listed, since it would crowd out the rest."""
        self._heard(game, now_s)

    def note_message(
        self, game: str, now_s: float, player: str | None, words: Sequence[object], problem: str | None = None
    ) -> None:
        """`words` are the address and its arguments."""
        shown = [f"{word:g}" if isinstance(word, float) else str(word)[:_MOST_CHARACTERS] for word in words[:5]]
        self._heard(game, now_s).messages.append(Message(now_s, player, " ".join(shown), problem))

    def note_sent(self, game: str, now_s: float, count: int) -> None:
        """That many messages went to a game which has been heard."""
        if own := self._games.get(game):
            own.sent += count
            own.sent_s = now_s

    def view(self, player: str, now_s: float, since_s: float) -> list[dict[str, Any]]:
        """Each game, with its messages since then for that player or for nobody, the newest first."""
        games = []
        for game in sorted(self._games.values(), key=lambda own: own.name):
            if now_s - game.seen_s > _FORGOTTEN_AFTER_S:
                continue
            shown = [own for own in reversed(game.messages) if own.player in (player, None) and own.time_s >= since_s]
            games.append({**asdict(game), "messages": [own._asdict() for own in shown]})
        return games

    def _heard(self, name: str, now_s: float) -> _Game:
        game = self._games.pop(name, None) or _Game(name)
        self._games[name] = game
        if len(self._games) > _MOST_GAMES:
            del self._games[next(iter(self._games))]
        game.seen_s = now_s
        game.received += 1
        return game
