"""Notices when the sensor comes off, and remembers where the recording stood then."""

from affectloop.messages import Reading
from affectloop.server.storage.recording import Checkpoint, Recording

_SILENT_FOR_S = 5.0
_NO_PULSE_FOR_S = 25.0  # a sensor that lies on the table still sends samples
_BREAK_MATTERS_FOR_S = 600.0


class SignalWatch:
    """If nothing has happened since the sensor came off, what it measures now may be the next person."""

    def __init__(self, now_s: float, expects_pulse: bool) -> None:
        self.lost = False
        self.came_off: Checkpoint | None = None  # the first loss since anything last happened
        self._expects_pulse = expects_pulse
        self._began_s = self._pulse_s = self._no_beats_s = now_s
        self._no_rate_since_s: float | None = None
        self._no_rate_for_s = 0.0
        self._in_doubt: Checkpoint | None = None  # the first sign of a loss that is not yet certain
        self._was_on = False

    def note_beat(self, verdict: str, now_s: float) -> None:
        """A beat that movement spoilt also shows that the sensor is being worn."""
        if verdict in ("accepted", "motion"):
            self._pulse_s = now_s
        if verdict == "motion":
            self._no_rate_since_s, self._no_rate_for_s = None, 0.0

    def note_reading(self, reading: Reading) -> None:
        """Noise can pass for single beats, but gives no heart rate. Windows that span a known loss say nothing new."""
        has_rate = reading.valid or reading.values.get("heart_rate_bpm") is not None
        if has_rate or reading.start_s < self._no_beats_s or "heart_rate_bpm" not in reading.values:
            self._no_rate_since_s, self._no_rate_for_s = None, 0.0
        elif self._no_rate_since_s is None:
            self._no_rate_since_s = reading.end_s
        else:
            self._no_rate_for_s = reading.end_s - self._no_rate_since_s

    def note_activity(self) -> None:
        """The game, the protocol or the operator did something, so the same person is still there."""
        self.came_off = self._in_doubt = None

    def update(self, now_s: float, silent_s: float, recording: Recording | None) -> None:
        """`silent_s` is how long ago the last samples came."""
        is_silent = min(silent_s, now_s - self._began_s) > _SILENT_FOR_S
        has_no_beats = is_silent or (self._expects_pulse and now_s - self._pulse_s > _NO_PULSE_FOR_S)
        if has_no_beats:
            self._no_beats_s, self._no_rate_since_s, self._no_rate_for_s = now_s, None, 0.0
        self.lost = has_no_beats or self._no_rate_for_s >= _NO_PULSE_FOR_S

        if self.came_off and now_s - self.came_off.time_s > _BREAK_MATTERS_FOR_S and not self.lost:
            self.came_off = None
        is_in_doubt = self.lost or self._no_rate_since_s is not None
        if is_in_doubt and self._was_on and recording:
            self._in_doubt = self._in_doubt or recording.checkpoint(now_s)
        if self.lost:
            self.came_off = self.came_off or self._in_doubt
        if not is_in_doubt:
            self._in_doubt = None
        has_pulse = self._pulse_s > self._began_s or not self._expects_pulse
        self._was_on = not is_in_doubt and has_pulse and silent_s <= _SILENT_FOR_S
