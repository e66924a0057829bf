"""The server: opens everything, runs it side by side, and closes it in order."""

import asyncio
import logging
from collections.abc import AsyncIterator, Iterator
from contextlib import AsyncExitStack, ExitStack, asynccontextmanager
from dataclasses import replace
from typing import Any

from affectloop.clock import Clock, SystemClock
from affectloop.game_bridge import Output
from affectloop.game_bridge.link import GameLink
from affectloop.game_bridge.page_output import PageOutput
from affectloop.messages import Event
from affectloop.server.config import Config
from affectloop.server.live.overload import OverloadWatch
from affectloop.server.live.rule_files import RuleFiles
from affectloop.server.live.supervisor import Outputs, SignalMerger, keep_running
from affectloop.server.plans.desk import StudyDesk
from affectloop.server.sittings.saved import seat_files
from affectloop.server.sittings.seat import Seat
from affectloop.server.storage.disk import Disk
from affectloop.server.straps import recall_straps
from affectloop.settings import Settings

TICK_S = 0.25
_REPEAT_S = 1.0
_MOST_UNBATCHED_PLAYERS = 4  # so few cost little, and their games get each beat as soon as it is found
_PLAYERS_AT_ONCE, _SPREAD_S = 8, 5.0


class Server:
    """Every seat, and the outputs and the disk that they share."""

    def __init__(
        self,
        config: Config,
        clock: Clock | None = None,
        *,
        device_clock: Clock | None = None,
        network_clock: Clock | None = None,
    ) -> None:
        """Compiles the pipelines. The last two clocks differ from the first only in a replay."""
        self.config = config
        self.clock = clock or SystemClock()
        self.outputs = Outputs()
        self.disk = Disk()
        self._network_clock = network_clock or self.clock
        self._device_tasks: list[asyncio.Task[None]] = []
        self.players: dict[str, Seat] = {}
        for own in config.players:
            devices = [plugin.make(device_clock or self.clock) for plugin in own.devices]
            self.players[own.name] = Seat(own, config, devices, self.clock, self.outputs, self.disk)
            for device in devices if len(config.players) > _MOST_UNBATCHED_PLAYERS else ():
                device.may_wait_s = self.players[own.name].spare_s
        self.overload = OverloadWatch()
        recall_straps(config.data_dir, {name: seat.devices for name, seat in self.players.items()})
        self.rule_files = RuleFiles(config, list(self.players.values()))
        self.link = GameLink(config.game, self._network_clock, self.deliver)
        self.desk = StudyDesk(config, self.players, self.disk)
        self.pages = PageOutput(Settings())

    @asynccontextmanager
    async def running(self) -> AsyncIterator["Server"]:
        async with AsyncExitStack() as stack:
            held_until_written = stack.enter_context(ExitStack())
            stack.callback(self.disk.close)
            outputs: list[Output[Any]] = [self.link, self.pages, *(plugin.make() for plugin in self.config.outputs)]
            for output in outputs:
                stack.push_async_callback(output.close)
                await output.open({name: player.heard.facts for name, player in self.players.items()})
            for device in (device for player in self.players.values() for device in player.devices):
                stack.push_async_callback(device.close)
                await device.open()
            files = held_until_written.enter_context(seat_files(self.config, self.disk))
            for player in self.players.values():
                player.open(files.get(player.name))
                stack.callback(player.close)
            stack.callback(self.desk.close)
            async with self.desk.busy:
                await self.desk.start()
            self.outputs.all = outputs
            self._device_tasks = [
                task
                for at, player in enumerate(self.players.values())
                for task in start_devices(player, self._wait_s(at))
            ]
            tasks = [*self._device_tasks, asyncio.create_task(self._tick()), asyncio.create_task(self._repeat())]
            tasks.append(asyncio.create_task(self.rule_files.watch(self._network_clock)))
            stack.push_async_callback(cancel_all, tasks)
            self._warn_of_missing_inputs()
            await asyncio.sleep(0)  # let the devices begin to listen
            yield self

    async def devices_finished(self) -> None:
        """Returns once every device has run out of data, as files do."""
        await asyncio.wait(self._device_tasks)
        await self.settled()

    async def settled(self) -> None:
        """Returns once no heavy window is being worked out."""
        for own in [own for player in self.players.values() for own in player.sitting.pipelines]:
            if own.background:
                await own.background.settled()

    def deliver(self, player: str, event: Event) -> None:
        """Hand a player an event that happens now."""
        self.players[player].take(replace(event, time_s=self.clock.now()))

    def _wait_s(self, position: int) -> float:
        """Many sensors that are running already would otherwise end all their windows in the same instant."""
        return position // _PLAYERS_AT_ONCE * min(0.4, _SPREAD_S * _PLAYERS_AT_ONCE / len(self.players))

    def _warn_of_missing_inputs(self) -> None:
        warnings = (seat.sitting.rules_warning for seat in self.players.values() if not self.config.plan)
        for warning in dict.fromkeys(filter(None, warnings)):
            logging.getLogger(__name__).warning("%s", warning)

    async def _tick(self) -> None:
        while True:
            began_s = self.clock.now()
            for number, player in enumerate(self.players.values(), 1):
                player.is_overloaded = self.overload.is_overloaded
                player.tick()
                if not number % _PLAYERS_AT_ONCE:
                    await asyncio.sleep(0)  # packets must not wait for a hundred players
            await self.clock.sleep(TICK_S)
            now_s = self.clock.now()
            # Batches take turns with the tick, so they can fall behind while it is on time.
            queued_s = [device.queued_s for player in self.players.values() for device in player.devices]
            self.overload.note_tick(max([now_s - began_s - TICK_S, *queued_s]), now_s)

    async def _repeat(self) -> None:
        """Send everything again, so that a game that starts late or loses a packet catches up."""
        clock, players = self._network_clock, self.players.values()
        due_s = clock.now()
        while True:
            for player in players:
                self.outputs.publish(player.name, player.heard.facts)
                # Spread over the second: one burst for many players would overflow a game's socket.
                due_s = max(due_s + _REPEAT_S / len(players), clock.now())
                await clock.sleep(due_s - clock.now())


def start_devices(seat: Seat, wait_s: float = 0.0) -> Iterator[asyncio.Task[None]]:
    """A task for each of the seat's open devices, which feeds the seat from `wait_s` on."""
    merger = SignalMerger(seat.name, seat.take)
    for number, (plugin, device) in enumerate(zip(seat.config.devices, seat.devices, strict=True), 1):
        emit = merger.emitter_for(number, device, seat.config.ignored.get(number, ()))
        yield asyncio.create_task(keep_running(device, f"{seat.name}, {plugin.name}", emit, seat.clock, wait_s))


async def cancel_all(tasks: list[asyncio.Task[None]]) -> None:
    """Returns once they have all ended."""
    for task in tasks:
        task.cancel()
    await asyncio.wait(tasks)
