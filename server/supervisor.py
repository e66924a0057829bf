"""Keeps one failing device or output from stopping anything else."""

import logging
from collections import Counter
from collections.abc import Callable
from typing import Any

from affectloop.clock import Clock
from affectloop.devices import Device, Emit
from affectloop.errors import InputError
from affectloop.game_bridge import Output
from affectloop.messages import Event
from affectloop.state import Facts

_FIRST_WAIT_S, _LONGEST_WAIT_S = 0.5, 5.0

_log = logging.getLogger(__name__)


async def keep_running(device: Device[Any], name: str, emit: Emit, clock: Clock) -> None:
    """Run an open device until it has no more to give. After a failure, wait ever longer and reopen it."""
    wait_s, is_open = _FIRST_WAIT_S, True
    while True:
        began_s = clock.now()
        try:
            if not is_open:
                await device.close()
                await device.open()
            await device.run(emit)
            return
        except Exception as error:
            problem = str(error) if isinstance(error, InputError) else f"The device failed: {error!r}."
            if problem != device.status.problem:
                _log.error("%s: %s Trying again.", name, problem, exc_info=not isinstance(error, InputError | OSError))
            device.status.problem, is_open = problem, False
        wait_s = _FIRST_WAIT_S if clock.now() - began_s > _LONGEST_WAIT_S else min(2 * wait_s, _LONGEST_WAIT_S)
        await clock.sleep(wait_s)


class Outputs:
    """Every output, behind one guard."""

    def __init__(self) -> None:
        self.all: list[Output[Any]] = []
        self.failures: Counter[str] = Counter()

    def publish(self, player: str, facts: Facts) -> None:
        self._each(lambda output: output.publish(player, facts))

    def announce(self, player: str, event: Event) -> None:
        self._each(lambda output: output.announce(player, event))

    def _each(self, call: Callable[[Output[Any]], None]) -> None:
        for output in self.all:
            try:
                call(output)
            except Exception:
                name = type(output).__name__
                if not self.failures[name]:
                    _log.exception("The output %s failed. Further failures are only counted.", name)
                self.failures[name] += 1
