"""One player's pipeline, guarded: it cannot take the server down, or leave an old reading standing."""

import json
import logging
import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from affectloop.errors import InputError
from affectloop.messages import Chunk, Event, Reading
from affectloop.pipelines import Pipeline, Profile
from affectloop.plugins import Plugin
from affectloop.server.live.background import Background
from affectloop.server.live.watchdog import Hung
from affectloop.state import PlayerState

# A device may hold samples back for up to 4 s while it looks for a loss.
_INPUT_SILENT_AFTER_S = 4.5
_TOO_OLD_S, _TOO_OLD_IF_HEAVY_S = 7.0, 60.0
_RETRY_AFTER_S = 5.0

_log = logging.getLogger(__name__)


class GuardedPipeline:
    def __init__(
        self, plugin: Plugin, profile: Profile | None, later: Callable[["GuardedPipeline", Reading], None] | None = None
    ) -> None:
        """With `later`, heavy windows run off the loop, and it gets their readings."""
        self.name = plugin.name
        self.reading: Reading | None = None  # the one that stands now
        self.problem: str | None = None
        self.background = Background(self.name, lambda reading: later(self, reading), self._fail) if later else None
        self.pipeline = self._attached(plugin.make(profile))
        self._input_s = self._failed_s = -math.inf

    def push(self, chunk: Chunk, now_s: float) -> list[Reading | Event]:
        pipeline = self.pipeline
        if chunk.signal in pipeline.inputs or self._input_s == -math.inf:  # other signals may come first
            self._input_s = now_s
        if chunk.signal not in pipeline.inputs and chunk.signal not in pipeline.optional_inputs:
            return []
        if now_s < self._failed_s + _RETRY_AFTER_S:
            return []
        try:
            if self._failed_s > -math.inf:
                pipeline = self.pipeline = self._attached(type(pipeline)(pipeline.settings, pipeline.profile))
                self._failed_s = -math.inf
            return [*pipeline.push([chunk]), *pipeline.events()]
        except Exception as error:
            self._fail(error)
            self._failed_s = max(now_s, self._failed_s)
            return []

    def observe(self, event: Event) -> None:
        if self._failed_s < math.inf:
            with self._guard():
                self.pipeline.observe(event)

    def stand(self, reading: Reading, now_s: float) -> bool:
        """Make this the current reading, unless it is one of those that catch up after a silence."""
        if now_s - reading.end_s > (_TOO_OLD_IF_HEAVY_S if self.pipeline.is_heavy else _TOO_OLD_S):
            return False
        with self._guard():
            # A plug-in's values are tried out here, where their failure costs nothing else.
            json.dumps(PlayerState().update(self.pipeline.facts(reading)), allow_nan=False)
            self.reading, self.problem = reading, None
        return True

    def adopt(self, profile: Profile | None, overrule: bool) -> None:
        with self._guard():
            restated = self.pipeline.adopt(profile, overrule)
            self.reading = self.reading and (restated or self.reading)

    def expire(self, now_s: float, connected: bool) -> None:
        is_stuck = (
            self.pipeline.is_heavy
            and self.reading
            and now_s - self.reading.end_s > self.pipeline.settings.hop_s + _TOO_OLD_IF_HEAVY_S
        )
        if is_stuck or not connected or now_s - self._input_s > _INPUT_SILENT_AFTER_S:
            self.reading = None

    def close(self) -> None:
        self.reading = None
        if self.background:
            self.background.close()

    def why_unusable(self, now_s: float) -> str | None:
        if self.problem:
            return self.problem
        if math.inf > now_s - self._input_s > _INPUT_SILENT_AFTER_S:
            return f"No {' or '.join(self.pipeline.inputs)} signal arrives."
        return self.reading.reason if self.reading else self.pipeline.awaits

    def _attached(self, pipeline: Pipeline[Any]) -> Pipeline[Any]:
        pipeline.run_elsewhere = self.background.submit if self.background and pipeline.is_heavy else None
        return pipeline

    @contextmanager
    def _guard(self) -> Iterator[None]:
        try:
            yield
        except Exception as error:
            self._fail(error)

    def _fail(self, error: Exception) -> None:
        problem = f"The pipeline '{self.name}' failed and is restarting: {error}"
        if isinstance(error, Hung):
            problem, self._failed_s = f"The pipeline '{self.name}' failed: {error}", math.inf
        if problem != self.problem:
            _log.error("%s", problem, exc_info=None if isinstance(error, InputError) else error)
        self.problem, self.reading = problem, None
