"""One player's pipeline, guarded: it cannot take the server down, or leave an old reading standing."""

import logging
import math
from typing import Any

from affectloop.errors import InputError
from affectloop.messages import Chunk, Event, Reading
from affectloop.pipelines import Pipeline, Profile
from affectloop.plugins import Plugin

# A device may hold samples back for up to 4 s while it looks for a loss.
_INPUT_SILENT_AFTER_S = 4.5
_TOO_OLD_S = 7.0
_RETRY_AFTER_S = 5.0

_log = logging.getLogger(__name__)


class Stage:
    def __init__(self, plugin: Plugin, profile: Profile | None) -> None:
        self.name = plugin.name
        self.pipeline: Pipeline[Any] = plugin.make(profile)
        self.reading: Reading | None = None  # the one that stands now
        self.problem: str | None = None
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
                pipeline = self.pipeline = type(pipeline)(pipeline.settings, pipeline.profile)
                self._failed_s = -math.inf
            return [*pipeline.push([chunk]), *pipeline.events()]
        except Exception as error:
            problem = f"The pipeline '{self.name}' failed and is restarting: {error}"
            if problem != self.problem:
                _log.error("%s", problem, exc_info=None if isinstance(error, InputError) else error)
            self.problem, self.reading, self._failed_s = problem, None, now_s
            return []

    def observe(self, event: Event) -> None:
        try:
            self.pipeline.observe(event)
        except Exception:
            _log.exception("The pipeline '%s' failed on the event '%s'.", self.name, event.kind)

    def stand(self, reading: Reading, now_s: float) -> bool:
        """Make this the current reading, unless it is one of those that catch up after a silence."""
        if now_s - reading.end_s > _TOO_OLD_S:
            return False
        self.reading, self.problem = reading, None
        return True

    def adopt(self, profile: Profile | None, overrule: bool) -> None:
        restated = self.pipeline.adopt(profile, overrule)
        self.reading = self.reading and restated

    def expire(self, now_s: float, connected: bool) -> None:
        if not connected or now_s - self._input_s > _INPUT_SILENT_AFTER_S:
            self.reading = None

    def why_unusable(self, now_s: float) -> str | None:
        if self.problem:
            return self.problem
        if math.inf > now_s - self._input_s > _INPUT_SILENT_AFTER_S:
            return f"No {' or '.join(self.pipeline.inputs)} signal arrives."
        return self.reading.reason if self.reading else "Waiting for a full window of signal."
