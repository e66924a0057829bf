"""Keeps one failing device or output from stopping anything else."""

import asyncio
import logging
import math
from collections import Counter
from collections.abc import Callable, Collection
from dataclasses import replace
from typing import Any

from affectloop.clock import Clock
from affectloop.devices import Device, Emit
from affectloop.errors import InputError
from affectloop.game_bridge import Output
from affectloop.messages import Chunk, Event
from affectloop.server.live.watchdog import Hung
from affectloop.state import Facts

_FIRST_WAIT_S, _LONGEST_WAIT_S = 0.5, 5.0

_log = logging.getLogger(__name__)


async def keep_running(device: Device[Any], name: str, emit: Emit, clock: Clock, after_s: float = 0.0) -> None:
    """Run an open device until it has no more to give. After a failure or a long silence, wait and reopen it."""
    wait_s, is_open, logged = _FIRST_WAIT_S, True, None

    def alive(item: Chunk | Event) -> None:
        nonlocal wait_s, logged
        if isinstance(item, Chunk):
            device.status.heard_s, device.status.problem = max(device.status.heard_s, item.times_s.item(-1)), None
            wait_s, logged = _FIRST_WAIT_S, None
        emit(item)

    if after_s:
        await clock.sleep(after_s)
    while True:
        try:
            if not is_open:
                await device.close()
                await device.open()
            await _watched(device, alive, clock)
            return
        except Hung as error:
            device.status.problem = f"The device failed: {error}"
            _log.error("%s: %s", name, device.status.problem)
            return
        except Exception as error:
            problem = str(error) if isinstance(error, InputError) else f"The device failed: {error!r}."
            if problem != logged:
                _log.warning(
                    "%s: %s Trying again.", name, problem, exc_info=not isinstance(error, InputError | OSError)
                )
                emit(Event("device", clock.now(), {"device": name, "problem": problem}))
            device.status.problem, logged, is_open = problem, problem, False
        await clock.sleep(wait_s)
        wait_s = min(2 * wait_s, _LONGEST_WAIT_S)


async def _watched(device: Device[Any], emit: Emit, clock: Clock) -> None:
    if not (limit_s := device.restart_after_s):
        await device.run(emit)
        return

    async def watchdog() -> None:
        began_s = clock.now()
        while (left_s := max(began_s, device.status.heard_s) + limit_s - clock.now()) > 0:
            await clock.sleep(left_s)
        raise InputError(device.advice)

    tasks = [asyncio.create_task(device.run(emit)), asyncio.create_task(watchdog())]
    try:
        done, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
    finally:
        for task in tasks:
            task.cancel()
        await asyncio.gather(*tasks, return_exceptions=True)
    done.pop().result()


class SignalMerger:
    """Keeps one player's signals apart and in order, whichever devices they come from."""

    def __init__(self, player: str, take: Emit) -> None:
        self._player, self._take = player, take
        self._names: dict[tuple[int, str], str] = {}
        self._last_s: dict[str, float] = {}

    def emitter_for(self, number: int, device: Device[Any], ignored: Collection[str]) -> Emit:
        def emit(item: Chunk | Event) -> None:
            if isinstance(item, Event):
                self._take(item)
            elif item.signal not in ignored:
                name = self._names.get((number, item.signal)) or self._claim(number, item.signal)
                # A device that was reopened knows nothing of the times that it gave before.
                last_s = self._last_s[name]
                overlap = int(item.times_s.searchsorted(last_s, "right")) if item.times_s[0] <= last_s else 0
                device.status.lost_samples += overlap
                if overlap < len(item):
                    self._last_s[name] = item.times_s[-1]
                    self._take(item if name == item.signal and not overlap else replace(item[overlap:], signal=name))

        return emit

    def _claim(self, number: int, signal: str) -> str:
        name = f"{signal}_{number}" if signal in self._last_s else signal
        if name != signal:
            message = "%s: two devices give %s, so that of device %d is only recorded, as %s. Choose with `ignore`."
            _log.warning(message, self._player, signal, number, name)
        self._names[number, signal], self._last_s[name] = name, -math.inf
        return name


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
            except Exception as error:
                name = type(output).__name__
                if isinstance(error, Hung):
                    self.all = [other for other in self.all if other is not output]
                if not self.failures[name]:
                    _log.exception("The output %s failed. Further failures are only counted.", name)
                self.failures[name] += 1
