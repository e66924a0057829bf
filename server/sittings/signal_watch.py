"""Notices when the sensor comes off, and remembers where the recording stood then."""

from affectloop.server.storage.recording import Checkpoint, Recording

_SILENT_FOR_S = 5.0
_NO_PULSE_FOR_S = 15.0  # a sensor that lies on the table still sends samples
_BREAK_MATTERS_FOR_S = 600.0


class SignalWatch:
    """If nothing has happened since the sensor came off, what it measures now may be the next person."""

    def __init__(self, now_s: float, expects_pulse: bool) -> None:
        self.lost = False
        self.came_off: Checkpoint | None = None  # the first loss since anything last happened
        self._expects_pulse = expects_pulse
        self._began_s = self._pulse_s = now_s
        self._was_on = False

    def note_pulse(self, now_s: float) -> None:
        self._pulse_s = now_s

    def note_activity(self) -> None:
        """The game, the protocol or the operator did something, so the same person is still there."""
        self.came_off = None

    def update(self, now_s: float, silent_s: float, recording: Recording | None) -> None:
        """`silent_s` is how long ago the last samples came."""
        is_silent = min(silent_s, now_s - self._began_s) > _SILENT_FOR_S
        has_no_pulse = self._expects_pulse and now_s - self._pulse_s > _NO_PULSE_FOR_S
        self.lost = is_silent or has_no_pulse
        if self.came_off and now_s - self.came_off.time_s > _BREAK_MATTERS_FOR_S and not self.lost:
            self.came_off = None
        if self.lost and self._was_on and recording and not self.came_off:
            self.came_off = recording.checkpoint(now_s)
        has_pulse = self._pulse_s > self._began_s or not self._expects_pulse
        self._was_on = not self.lost and has_pulse and silent_s <= _SILENT_FOR_S
