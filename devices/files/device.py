"""The `file` device: a recording plays the sensor's part."""

import asyncio
import itertools
import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from pydantic import Field

from affectloop.clock import Clock
from affectloop.devices.base import Device, Emit
from affectloop.devices.files import open_file
from affectloop.devices.files.base import SignalFile
from affectloop.errors import InputError
from affectloop.messages import Chunk, Event
from affectloop.settings import FilePath, Number, Settings

_PIECE_S = 0.1
_ITEMS_A_READ = 200
_PAUSE_BETWEEN_LOOPS_S = 0.5


class FileSettings(Settings):
    path: FilePath
    rate_hz: Number | None = Field(None, gt=0)  # for a file that gives no times
    channels: dict[str, list[str]] = Field(default_factory=dict)  # for each signal, its channels in the file
    loop: bool = False
    recorded_setup: bool = False  # also play the changes of profile, model and rules that a recording holds


class FileDevice(Device[FileSettings]):
    settings_model = FileSettings

    def __init__(self, settings: FileSettings, clock: Clock) -> None:
        super().__init__(settings, clock)
        self._file = open_file(settings.path, settings.rate_hz, settings.channels)

    @property
    def simulated(self) -> bool:
        return bool(self._file.setup.get("simulated"))

    @property
    def advice(self) -> str:
        return self.status.problem or f"{self.settings.path.name} has a gap here, or has ended."

    async def run(self, emit: Emit) -> None:
        while True:
            try:
                await self._play(emit)
            except InputError as error:  # trying again would play the good part twice
                self.status.problem = str(error)
                return
            if not self.settings.loop:
                return
            await self.clock.sleep(_PAUSE_BETWEEN_LOOPS_S)

    async def _play(self, emit: Emit) -> None:
        items = in_pieces(self._file)
        shift_s = math.nan
        while ready := await asyncio.to_thread(list, itertools.islice(items, _ITEMS_A_READ)):
            for due_s, item in ready:
                if isinstance(item, Event):
                    if is_played(item, self.settings.recorded_setup):
                        emit(replace(item, time_s=self.clock.now() if math.isnan(shift_s) else due_s + shift_s))
                    continue
                if math.isnan(shift_s):
                    shift_s = self.clock.now() - float(item.times_s[0])
                if (wait_s := due_s + shift_s - self.clock.now()) > 0:
                    await self.clock.sleep(wait_s)
                self.status.heard_s, self.status.rates_hz[item.signal] = self.clock.now(), item.rate_hz
                emit(item.shifted(shift_s))


def is_played(event: Event, recorded_setup: bool) -> bool:
    # What an acceptance brought about is there as a `profile` event; playing it would save the profile again.
    return event.kind != "calibration/accept" and (event.kind not in ("profile", "model", "rules") or recorded_setup)


def in_pieces(file: SignalFile) -> Iterator[tuple[float, Chunk | Event]]:
    """The file as a sensor would have sent it: short chunks, each due when its last sample is taken."""
    for batch in file.batches():
        pieces: list[tuple[float, Chunk | Event]] = []
        for item in batch:
            if isinstance(item, Event):
                pieces.append((item.time_s, item))
                continue
            steps = (item.times_s - item.times_s[0]) // _PIECE_S
            cuts = [0, *(np.flatnonzero(np.diff(steps)) + 1), len(item)]
            pieces += [(float(item.times_s[end - 1]), item[first:end]) for first, end in itertools.pairwise(cuts)]
        yield from sorted(pieces, key=lambda piece: piece[0])
