"""A device that gets its samples through other devices, and refines them."""

import asyncio
from abc import abstractmethod
from collections.abc import Coroutine, Iterable, Sequence
from typing import Any, TypeVar

from affectloop.clock import Clock
from affectloop.devices.base import Device, Emit
from affectloop.devices.simulation.scenario import Scenario
from affectloop.errors import InputError
from affectloop.messages import Chunk, Event
from affectloop.settings import Settings

SettingsT = TypeVar("SettingsT", bound=Settings)


class CompositeDevice(Device[SettingsT]):
    def __init__(self, settings: SettingsT, clock: Clock, parts: Sequence[Device[Any]]) -> None:
        super().__init__(settings, clock)
        self._parts = parts
        self.restart_after_s = parts[0].restart_after_s
        for part in parts:
            part.status = self.status

    @abstractmethod
    def refine(self, chunk: Chunk) -> Iterable[Chunk]:
        """Raise InputError if the chunk shows that the settings are wrong."""

    @property
    def advice(self) -> str:
        return self._parts[0].advice

    async def open(self) -> None:
        for part in self._parts:
            await part.open()

    async def close(self) -> None:
        for part in self._parts:
            await part.close()

    async def run(self, emit: Emit) -> None:
        def refined(item: Chunk | Event) -> None:
            for result in self.refine(item) if isinstance(item, Chunk) else [item]:
                emit(result)

        await together(part.run(refined) for part in self._parts)

    async def simulate(self, scenario: Scenario) -> None:
        await together(part.simulate(scenario) for part in self._parts)

    def expect_channels(self, chunk: Chunk, count: int, remedy: str) -> None:
        if chunk.samples.shape[1] != count:
            raise InputError(f"{chunk.signal} has {chunk.samples.shape[1]} channels, not {count}. {remedy}")


async def together(jobs: Iterable[Coroutine[Any, Any, None]]) -> None:
    try:
        async with asyncio.TaskGroup() as group:
            for job in jobs:
                group.create_task(job)
    except ExceptionGroup as failures:
        raise failures.exceptions[0] from None
