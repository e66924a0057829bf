"""What `affectloop doctor` looks at."""

import asyncio
import logging
import platform
import tempfile
from collections.abc import AsyncIterator, Iterator
from contextlib import AsyncExitStack
from importlib.metadata import version
from importlib.util import find_spec
from typing import Any, TypeAlias

from affectloop import plugins
from affectloop.clock import SystemClock
from affectloop.devices import Device, extras
from affectloop.devices.sensors.ble.scan import SCAN_S, scan
from affectloop.errors import InputError
from affectloop.fileio.storage import unwritable
from affectloop.network import udp
from affectloop.server.config import Config, load_config, parse_config
from affectloop.server.live.supervisor import keep_running
from affectloop.server.straps import recall_straps, remember_strap

Finding: TypeAlias = tuple[str, str]
OK, NOTE, FIX = "ok", "-", "FIX"

_CONNECTING_S = 3.0
_ANY_EMOTIBIT = {"players": [{"devices": [{"type": "emotibit-udp"}, {"type": "emotibit-osc"}]}]}


async def examine(
    config_name: str | None, listen_s: float, list_lsl: bool, strap: str | None = None
) -> AsyncIterator[Finding]:
    """With `strap`, the one of that name becomes the remembered choice."""
    config = load_config(config_name) if config_name else parse_config(_ANY_EMOTIBIT)
    yield OK, f"affectloop {version('affectloop')}, Python {platform.python_version()}, {platform.system()}"
    async for finding in _software():
        yield finding
    for finding in _lsl(list_lsl):
        yield finding
    yield _data_folder(config)
    async for finding in _ports(config):
        yield finding
    takes_straps = any(plugin.name == "ble-heart" for player in config.players for plugin in player.devices)
    if takes_straps or strap or not config_name:
        for finding in await _straps(config, strap, FIX if takes_straps or strap else NOTE):
            yield finding
    if takes_straps:
        listen_s += SCAN_S + _CONNECTING_S
    yield NOTE, f"Listening for {listen_s:g} s."
    # With no configuration, nothing says that a sensor should be there.
    for finding in await _listen(config, listen_s, silence=FIX if config_name else NOTE):
        yield finding


async def _software() -> AsyncIterator[Finding]:
    for extra, (module, purpose) in extras.EXTRAS.items():
        if not find_spec(module.partition(".")[0]):
            yield NOTE, f"The extra '{extra}' is not installed. For {purpose}: python start.py add {extra}"
            continue
        try:
            if extra == "nidaq":
                await plugins.prepare("device", "cnap", {}).make(SystemClock()).open()
            yield OK, f"The extra '{extra}' is installed, for {purpose}."
        except InputError as error:
            yield NOTE, f"The extra '{extra}' is installed. {error}"


def _lsl(list_streams: bool) -> Iterator[Finding]:
    try:
        import pylsl
    except RuntimeError as error:
        yield NOTE, f"liblsl cannot be loaded ({error}). For LSL, reinstall pylsl."
        return
    yield OK, f"liblsl {pylsl.library_version() / 100:.2f} loads."
    for info in pylsl.resolve_streams(1.5) if list_streams else ():
        shape = f"{info.channel_count()} channels at {info.nominal_srate():g} Hz"
        yield OK, f"LSL stream '{info.name()}', type '{info.type()}', source_id '{info.source_id()}': {shape}."


async def _straps(config: Config, wanted: str | None, trouble: str) -> list[Finding]:
    try:
        straps = await scan(SystemClock())
    except InputError as error:
        return [(trouble, str(error))]
    findings = [(OK, f"Bluetooth strap nearby: {strap.label}, at {strap.signal_dbm} dBm.") for strap in straps]
    if not straps:
        findings.append((NOTE, "Bluetooth works, but no heart-rate strap advertises nearby."))
    if wanted is None:
        return findings
    matches = [strap for strap in straps if strap.is_called(wanted)]
    if len(matches) != 1:
        return [*findings, (FIX, f"{len(matches)} straps nearby are called '{wanted}'. Give one of the addresses.")]
    seats = [own.name for own in config.players if any(plugin.name == "ble-heart" for plugin in own.devices)]
    seat = seats[0] if seats else config.players[0].name
    remember_strap(config.data_dir, seat, matches[0].address)
    return [*findings, (OK, f"{matches[0].label} is remembered as the strap of {seat}.")]


def _data_folder(config: Config) -> Finding:
    folder = config.data_dir.absolute()
    try:
        tempfile.TemporaryFile(dir=next(path for path in (folder, *folder.parents) if path.exists())).close()
    except OSError as error:
        return FIX, str(unwritable(folder, error))
    return OK, f"{folder} can be written."


async def _ports(config: Config) -> AsyncIterator[Finding]:
    game, web = (config.game.listen_host, config.game.listen_port), (config.web.host, config.web.port)
    try:
        await udp.close(await udp.listen(game, lambda *_: None, "[game]"))
        yield OK, f"UDP port {game[1]}, for games, is free."
    except InputError as error:
        yield FIX, str(error)
    try:
        (await asyncio.start_server(lambda *_: None, *web)).close()
        yield OK, f"TCP port {web[1]}, for the console, is free."
    except (OSError, UnicodeError) as error:
        yield FIX, str(udp.cannot_listen("TCP", web, error, "[web]"))


async def _listen(config: Config, listen_s: float, silence: str) -> list[Finding]:
    clock, findings, running = SystemClock(), [], {}
    seats: dict[str, list[Device[Any]]] = {}
    async with AsyncExitStack() as stack:
        supervisor_log = logging.getLogger(keep_running.__module__)
        stack.callback(supervisor_log.setLevel, supervisor_log.level)
        supervisor_log.setLevel(logging.CRITICAL)  # it is all said below
        for player in config.players:
            for number, plugin in enumerate(player.devices, 1):
                name = f"{player.name}, device {number} ({plugin.name})"
                try:
                    device: Device[Any] = plugin.make(clock)
                    seats.setdefault(player.name, []).append(device)
                    stack.push_async_callback(device.close)
                    await device.open()
                except InputError as error:
                    findings.append((FIX, f"{name}: {error}"))
                else:
                    running[name] = device
        recall_straps(config.data_dir, seats)
        tasks = [asyncio.create_task(keep_running(own, name, lambda _: None, clock)) for name, own in running.items()]
        await clock.sleep(listen_s if running else 0)
        findings += [finding for name, device in running.items() for finding in _heard(name, device, silence)]
        for task in tasks:
            task.cancel()
        await asyncio.gather(*tasks, return_exceptions=True)
    return findings


def _heard(name: str, device: Device[Any], silence: str) -> Iterator[Finding]:
    status = device.status
    if status.rates_hz:
        yield OK, f"{name}: " + ", ".join(f"{signal} at {hz:.1f} Hz" for signal, hz in sorted(status.rates_hz.items()))
    if status.problem or not status.rates_hz:
        yield silence, f"{name}: {status.problem or device.advice}"
    if status.malformed_packets:
        yield (
            FIX,
            f"{name}: {status.malformed_packets} packets were not in its format. Is this the right type and port?",
        )
    if status.lost_samples:
        yield NOTE, f"{name}: {status.lost_samples} samples were lost. If that goes on, improve the connection."
    if status.warning:
        yield FIX, f"{name}: {status.warning}"
    if bad := [f"{lead.name} ({lead.state})" for lead in status.leads if lead.state != "good"]:
        yield FIX, f"{name}: check the electrodes {', '.join(bad)}."
    if status.battery_percent is not None:
        yield OK if status.battery_percent > 20 else FIX, f"{name}: the battery is at {status.battery_percent:.0f} %."
