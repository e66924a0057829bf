"""Tells games that run in a browser when there is something new to fetch."""

from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from affectloop.game_bridge.base import Output
from affectloop.settings import Settings
from affectloop.state import Facts


class PageOutput(Output[Settings]):
    settings_model = Settings

    def __init__(self, settings: Settings) -> None:
        super().__init__(settings)
        self._watchers: defaultdict[str, set[Callable[[], None]]] = defaultdict(set)

    @contextmanager
    def watching(self, player: str, wake: Callable[[], None]) -> Iterator[None]:
        self._watchers[player].add(wake)
        try:
            yield
        finally:
            self._watchers[player].discard(wake)

    def publish(self, player: str, facts: Facts) -> None:
        for wake in self._watchers[player]:
            wake()

    def describe(self) -> list[str]:
        return [f"Browser game for {player}" for player, watchers in self._watchers.items() for _ in watchers]
