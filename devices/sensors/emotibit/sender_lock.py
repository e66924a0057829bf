"""Keeps a relay to one Oscilloscope. By default they all send to the same port, and none names its sensor."""

import math

from affectloop.network.udp import Address

_TAKE_OVER_AFTER_S = 1.0
_WARN_FOR_S = 5.0
_MOST_REMEMBERED = 64


class SenderLock:
    """The first sender is kept. One that is started after it has fallen silent takes its place.

    A sender that was heard alongside it is another person's, and never does: the first may only have stalled.
    """

    def __init__(self) -> None:
        self._current: Address | None = None
        self._heard_s = -math.inf
        self._first_heard_s: dict[Address, float] = {}  # of the others
        self._refused: tuple[Address, float] | None = None

    def is_current(self, sender: Address, now_s: float) -> bool:
        """Whether this is the sender that is kept, which is then noted as heard."""
        if sender == self._current:
            self._heard_s = now_s
        return sender == self._current

    def takes_over(self, sender: Address, now_s: float) -> bool:
        """Whether another sender of EmotiBit packets is to be kept from now on."""
        if sender not in self._first_heard_s and len(self._first_heard_s) >= _MOST_REMEMBERED:
            del self._first_heard_s[next(iter(self._first_heard_s))]
        if self._first_heard_s.setdefault(sender, now_s) <= self._heard_s:
            self._refused = (sender, now_s)
            return False
        if now_s - self._heard_s < _TAKE_OVER_AFTER_S:
            return False
        del self._first_heard_s[sender]
        self._current, self._heard_s = sender, now_s
        return True

    def refused(self, now_s: float) -> Address | None:
        """The other Oscilloscope, while it goes on sending."""
        if self._refused and now_s - self._refused[1] < _WARN_FOR_S:
            return self._refused[0]
        return None
