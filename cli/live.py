"""Commands that run the live loop, or feed it."""

import contextlib
import logging
import sys
from collections.abc import Callable
from dataclasses import replace
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, NamedTuple

import typer

from affectloop.cli.options import (
    Assignments,
    ChannelChoices,
    Duration,
    Format,
    Loop,
    NoBrowser,
    Rate,
    channels_from,
    positive,
    settings_from,
)
from affectloop.errors import InputError

if TYPE_CHECKING:
    from affectloop.messages import Reading
    from affectloop.server.sittings.seat import Seat

PlanFile = Annotated[str | None, typer.Option(metavar="FILE", help="Open this study plan.")]
OtherRules = Annotated[str | None, typer.Option(metavar="TABLE", help="Other difficulty rules.")]

_EMOTIBIT_RATES_HZ = (25, 100)

_log = logging.getLogger(__name__)


class Extra(StrEnum):
    """What the demo can show besides stress, valence and arousal."""

    IPRV = "iprv"
    BSP = "bsp"
    BOREDOM = "boredom"
    ALL = "all"


class _ReadingToPrint(NamedTuple):
    """A reading of a replay that waits for the terminal."""

    reading: "Reading"
    origin_s: float  # the time of its pipeline's first sample


def demo(
    no_browser: NoBrowser = False,
    duration_s: Duration = None,
    rules: OtherRules = None,
    osc_out: Annotated[str, typer.Option(metavar="HOST:PORT", help="Where the state goes.")] = "127.0.0.1:9100",
    plan: PlanFile = None,
    show: Annotated[
        list[Extra] | None,
        typer.Option(metavar="|".join(Extra), help="Also show a replication with no validation. May be repeated."),
    ] = None,
) -> None:
    """Run the whole loop on a simulated player. Needs no hardware."""
    from affectloop.cli.session import serve
    from affectloop.network import udp
    from affectloop.server.demo import demo_config
    from affectloop.server.live.loop import Server

    extras = _pipelines_to_show(show)
    config = demo_config(udp.parse_address(osc_out, "--osc-out"), rules, extras, with_game=not (no_browser or plan))
    if Extra.BOREDOM in extras:
        _provide_the_boredom_model()
    config = replace(config, plan=plan)
    _log.info("The player and the profile are simulated.")
    serve(lambda: Server(config), duration_s=duration_s, open_browser=not no_browser, with_game=plan is None)


def _pipelines_to_show(chosen: list[Extra] | None) -> list[str]:
    if chosen is None:
        return []
    extras = [extra for extra in Extra if extra is not Extra.ALL]
    return [extra.value for extra in extras if extra in chosen or Extra.ALL in chosen]


def _provide_the_boredom_model() -> None:
    from affectloop.server.demo import BOREDOM_MODEL

    _log.info("The boredom model is trained on simulated data, and says nothing about real people.")
    if not BOREDOM_MODEL.exists():
        from affectloop.analysis.learning.simulated_boredom import save_simulated_model

        save_simulated_model(BOREDOM_MODEL)


def run(
    config: Annotated[
        str | None,
        typer.Argument(metavar="CONFIG_OR_PRESET", help="A TOML file or a preset. With none, a set-up page opens."),
    ] = None,
    no_browser: NoBrowser = False,
    duration_s: Duration = None,
    participant: Annotated[str | None, typer.Option(metavar="NAME", help="Seat this person from the start.")] = None,
    rules: OtherRules = None,
    plan: PlanFile = None,
    allow_forcing: Annotated[bool, typer.Option("--allow-forcing", help="Let the state be set by hand.")] = False,
    simulated: Annotated[
        bool, typer.Option("--simulate", help="Rehearse with a simulated player in the sensor's place.")
    ] = False,
    no_recording: Annotated[bool, typer.Option("--no-recording", help="Store nothing about the player.")] = False,
    until_input_ends: Annotated[
        bool, typer.Option("--until-input-ends", help="Stop when the program that started this one ends.")
    ] = False,
) -> None:
    """Run the server beside a game."""
    from affectloop import configs
    from affectloop.cli.session import serve
    from affectloop.server.config import load_config, rules_for, with_forcing, with_participant, with_rules
    from affectloop.server.live.loop import Server
    from affectloop.server.simulated_config import with_simulated_players

    if plan and rules:
        raise InputError("A plan names the rules of each condition. Leave out --rules.")
    if simulated and config is None:
        raise InputError("--simulate needs a preset or a configuration, as in: affectloop run emotibit-udp --simulate")
    table = None if rules is None else rules_for(rules, None)  # a mistake in them shows before any page opens
    open_browser = not no_browser
    if config is None:
        from affectloop.cli.setting_up import set_up

        saved = set_up(open_browser, duration_s)
        if saved is None:
            return
        config = str(saved)
        open_browser = False  # the set-up page turns into the console

    loaded = replace(load_config(config), plan=plan)
    if rules is not None:
        loaded = with_rules(loaded, table, None, configs.locate("rules", rules))
    if no_recording:
        loaded = replace(loaded, record=False)
    if allow_forcing:
        loaded = with_forcing(loaded)
    if participant is not None:
        loaded = with_participant(loaded, participant)
    if simulated:
        loaded = with_simulated_players(loaded)
        _log.info("The player is simulated, and no sensor is read. All files go to %s.", loaded.data_dir)
    serve(lambda: Server(loaded), duration_s=duration_s, open_browser=open_browser, until_input_ends=until_input_ends)


def replay(
    file: Annotated[str, typer.Argument(metavar="FILE")],
    config: Annotated[
        str | None, typer.Option("--config", metavar="CONFIG", help="Use this in place of the recorded set-up.")
    ] = None,
    speed: Annotated[float, typer.Option(metavar="X", callback=positive, help="Times real time.")] = 1.0,
    loop: Loop = False,
    rules: OtherRules = None,
    rate_hz: Rate = None,
    choices: ChannelChoices = None,
    duration_s: Duration = None,
    form: Annotated[Format, typer.Option("--format", help="How the readings are printed.")] = Format.TABLE,
) -> None:
    """Run the server with a recording in the sensor's place."""
    from affectloop.cli.printing import Printer
    from affectloop.cli.session import serve
    from affectloop.cli.terminal import printing_in_a_thread
    from affectloop.server.config import rules_for, with_rules
    from affectloop.server.live.loop import Server
    from affectloop.server.live.replay import replay_config, replay_server

    loaded = replay_config(Path(file), config, rate_hz, loop, channels_from(choices))
    if rules:
        loaded = with_rules(loaded, rules_for(rules, None), None)
    printer = Printer(form)

    def print_now(item: _ReadingToPrint) -> None:
        printer.print(file, item.reading, item.origin_s)
        sys.stdout.flush()

    with printing_in_a_thread(print_now) as print_soon:

        def build() -> Server:
            server = replay_server(loaded, speed)
            for seat in server.players.values():
                _pass_on_readings(seat, print_soon)
            return server

        serve(build, duration_s=duration_s, until_files_end=True)


def _pass_on_readings(seat: "Seat", take: Callable[[_ReadingToPrint], None]) -> None:
    """From now on, call `take` with each reading that the seat's pipelines make."""
    from affectloop.messages import Reading

    def listen(item: object) -> None:
        if not isinstance(item, Reading):
            return
        for guarded in seat.sitting.pipelines:
            if guarded.name == item.pipeline:
                take(_ReadingToPrint(item, guarded.pipeline.origin_s))

    seat.listeners.append(listen)


def simulate(
    device: Annotated[str, typer.Argument(metavar="DEVICE", help="A device type, a preset or a configuration file.")],
    source: Annotated[
        Path | None, typer.Option("--from", metavar="FILE", help="Send this file, not the simulated player.")
    ] = None,
    port: Annotated[int | None, typer.Option(help="Short for --set port=PORT.")] = None,
    assignments: Assignments = None,
    ppg_rate: Annotated[int, typer.Option(metavar="25|100", help="Which firmware. A raw file keeps its own.")] = 25,
    seed: Annotated[int, typer.Option(min=0, help="For the simulated player and network.")] = 0,
    load: Annotated[
        float | None, typer.Option(min=0, max=1, help="A steady load; by default it comes in waves.")
    ] = None,
    jitter_ms: Annotated[float, typer.Option(min=0, max=5000, help="Delay packets by up to this.")] = 0.0,
    loss: Annotated[float, typer.Option(min=0, max=0.99, help="Lose this share of the packets.")] = 0.0,
    loop: Loop = False,
    rate_hz: Rate = None,
    choices: ChannelChoices = None,
    duration_s: Duration = None,
) -> None:
    """Play a sensor's part, in its real wire format."""
    import asyncio

    from affectloop.clock import SystemClock
    from affectloop.devices.composite import together
    from affectloop.devices.files import open_file
    from affectloop.devices.simulation.scenario import Scenario
    from affectloop.server.config import sensors_for

    if ppg_rate not in _EMOTIBIT_RATES_HZ:
        raise InputError(f"--ppg-rate is {ppg_rate}, but EmotiBit's firmwares run at 25 or 100.")
    settings = settings_from(assignments)
    if port is not None:
        settings["port"] = port
    plugins = sensors_for(device, settings)
    scenario = Scenario(
        file=open_file(source, rate_hz, channels_from(choices)) if source else None,
        seed=seed,
        load=load,
        ppg_rate_hz=ppg_rate,
        loop=loop,
        duration_s=duration_s,
        jitter_s=jitter_ms / 1000,
        loss=loss,
    )
    sensors = [plugin.make(SystemClock()) for plugin in plugins]
    for sensor in sensors:
        if sensor.why_not_simulated:
            raise InputError(sensor.why_not_simulated)
    if source:
        _log.info("Sending %s as %s. Ctrl-C stops.", source, device)
    else:
        _log.info("Sending a simulated player as %s. Ctrl-C stops.", device)
        _log.info("The server takes it for a real sensor. To rehearse a calibration, use `run --simulate` instead.")
    with contextlib.suppress(KeyboardInterrupt):
        asyncio.run(together(sensor.simulate(scenario) for sensor in sensors))
