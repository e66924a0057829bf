"""The manual's commands do what it says.

Each one is run in a folder that holds what a reader would have by then. A `text` block after it shows lines that it
must print, in that order. In a block marked `text varies`, the numbers may differ. A line that ends in "…" may go on.
"""

import asyncio
import re
import shlex
import shutil
import socket
import tomllib
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pytest
import typer

from affectloop.cli import setting_up
from affectloop.cli.main import app
from affectloop.server.config import Config, WebSettings, load_config, parse_config
from affectloop.server.simulated_config import with_simulated_players
from tests.helpers import AFFECTLOOP, ROOT, Game, config_data, free_port, play, process, simulated
from tests.manual.lab import operator_of
from tests.manual.pages import PAGES, Block, blocks_in, name_of, prose_of
from tests.manual.running import run_affectloop

pytestmark = pytest.mark.usefixtures("fewer_chunks")

COMMANDS = typer.main.get_command(app).commands
PROGRAMS = ("affectloop ", "python start.py ")
START_PY_ONLY = ("test", "lint", "add", "portable")
# These pages also name options of the benchmarks, the tests or Docker.
ABOUT_OTHER_PROGRAMS = ("accuracy.md", "speed.md", "data.md", "contributing.md", "configuration.md")
# A command with one of these in it is parsed, but not run.
NOT_RUN = {
    "ble-heart": "It needs a radio.",
    "e4-induced-stress": "It needs a public data set.",
    "--pipeline iprv": "It needs hours of recordings.",
}
# What is added to a command, so that it ends soon and waits for nobody.
ADDED = {
    "demo": ["--no-browser", "--duration", "0.1"],
    "run": ["--no-browser", "--duration", "0.1"],
    "replay": ["--duration", "0.5"],
    "simulate": ["--duration", "0.2"],
    "doctor": ["--seconds", "0.1"],
    "review": ["--no-browser", "--duration", "0.1"],
    "forget": ["--yes"],
}


class Example(NamedTuple):
    page: Path
    line: str
    shown: Block | None

    @property
    def arguments(self):
        return arguments_of(self.line)


def arguments_of(line):
    """What follows the program's name, up to a redirection; or None if the line is no command of affectloop's."""
    for program in PROGRAMS:
        if line.startswith(program):
            arguments = shlex.split(line.removeprefix(program).partition(" > ")[0], comments=True)
            return None if arguments[0] in START_PY_ONLY else arguments
    return None


def examples_in(page):
    blocks = blocks_in(page)
    for block, following in zip(blocks, [*blocks[1:], None], strict=False):
        if block.kind != "sh":
            continue
        shown = following if following and following.kind.startswith("text") else None
        for line in block.text.splitlines():
            if arguments_of(line):
                yield Example(page, line, shown)


def examples_to_run(examples):
    """Those that can run here. One that shows no output is left out if another gives the same command."""
    chosen = [example for example in examples if example.shown]
    for example in examples:
        if all(example.arguments != other.arguments for other in chosen):
            chosen.append(example)
    return [example for example in chosen if not any(part in example.line for part in NOT_RUN)]


def name_of_example(example):
    return f"{example.page.name}: {' '.join(example.arguments)}"


EXAMPLES = [example for page in PAGES for example in examples_in(page)]


def options_of(command):
    names = []
    for parameter in COMMANDS[command].params:
        names += [*parameter.opts, *parameter.secondary_opts]
    return {name for name in names if name.startswith("--")}


@pytest.mark.parametrize("example", EXAMPLES, ids=name_of_example)
def test_each_command_parses(example):
    command, *arguments = example.arguments
    if command != "--version":
        assert COMMANDS[command].make_context(command, arguments).args == []


def code_inside_sentences(page):
    return re.findall(r"`([^`]+)`", prose_of(page))


def options_in(words):
    return {word for word in words if word.startswith("--") and word != "--help"}


@pytest.mark.parametrize("page", PAGES, ids=name_of)
def test_the_commands_inside_sentences_exist_and_take_those_options(page):
    for code in code_inside_sentences(page):
        arguments = arguments_of(code)
        if arguments is None and code.split()[0] in COMMANDS:  # written without the program's name
            arguments = code.split()
        if arguments and arguments[0] != "--help":
            assert options_in(arguments) <= options_of(arguments[0]), code


@pytest.mark.parametrize("page", [page for page in PAGES if page.name not in ABOUT_OTHER_PROGRAMS], ids=name_of)
def test_the_options_inside_sentences_exist(page):
    every_option = set()
    for command in COMMANDS:
        every_option |= options_of(command)
    for code in code_inside_sentences(page):
        if code.startswith("--"):
            assert options_in(code.split()) <= every_option, code


@pytest.mark.parametrize("command", COMMANDS)
def test_the_reference_has_every_option(command):
    introduction, *sections = (ROOT / "docs" / "commands.md").read_text("utf-8").split("\n## ")
    (section,) = [text for text in sections if f"`{command}`" in text.splitlines()[0]]
    assert options_of(command) <= set(re.findall(r"--[a-z-]+", introduction + section))


@pytest.mark.parametrize("page", PAGES, ids=name_of)
def test_each_piece_of_a_configuration_is_valid(page):
    for block in blocks_in(page):
        if block.kind != "toml":
            continue
        data = tomllib.loads(block.text)
        if block.file_name or not data.keys() & {"players", "outputs", "web", "game"}:
            continue
        player = {"devices": [{"type": "simulated"}]} | data.pop("players", {})
        assert parse_config({"players": [player], **data}).players


class Sitting(NamedTuple):
    data_dir: Path
    calibration: dict
    player: dict


async def rehearse_a_first_participant(folder):
    """The steps of the guide, after `run emotibit-udp --simulate`."""
    config = with_simulated_players(replace(load_config("emotibit-udp"), data_dir=folder))
    async with operator_of(config) as operator:
        await play(operator.server, 10)
        await operator.post("/participant", participant="s01")
        result = await operator.calibrate()
        await operator.post("/calibration/accept")
        await play(operator.server, 60)
        player = await operator.get("")
        await operator.post("/end")
    return Sitting(config.data_dir, result, player)


async def record_rated_play(folder):
    """Facial EMG of trials that the player rates, as the page on training expects. Gives the recording."""
    device = {"type": "simulated", "signals": ["emg"], "emg_rate_hz": 100}
    emg = {"window_s": 5, "baseline_s": 5}
    config = parse_config(config_data(folder, devices=[device], pipelines={"emg": emg}, participant="s02"))
    async with operator_of(config) as operator:
        with Game() as game:
            await play(operator.server, 5)
            for rating in (1.0, -1.0) * 3:
                game.say(operator.server.link.port, "/affectloop/p1/trial", 1)
                await operator.get("")  # the server hears the game meanwhile
                await play(operator.server, 16)
                game.say(operator.server.link.port, "/affectloop/p1/trial", 0)
                game.say(operator.server.link.port, "/affectloop/p1/rating", rating, 0.0)
                await operator.get("")
    (recording,) = config.recordings_dir.iterdir()
    return recording


@pytest.fixture(scope="module")
def rehearsal(tmp_path_factory):
    return asyncio.run(rehearse_a_first_participant(tmp_path_factory.mktemp("rehearsal")))


@pytest.fixture(scope="module")
def rated_recording(tmp_path_factory):
    return asyncio.run(record_rated_play(tmp_path_factory.mktemp("rated")))


@pytest.mark.long
def test_the_calibration_with_no_sensor_passes_and_is_kept_apart_as_simulated(rehearsal):
    assert rehearsal.calibration["profile"]["valid"]
    assert rehearsal.calibration["recommended"] == "fused"
    assert rehearsal.player["simulated"]
    assert [folder.name for folder in rehearsal.data_dir.parent.iterdir()] == ["demo"]


@pytest.mark.long
async def test_the_calibration_in_the_demo_passes(tmp_path):
    async with operator_of(replace(load_config("demo"), data_dir=tmp_path)) as operator:
        await play(operator.server, 20)  # so the rest begins while the player is stressed
        result = await operator.calibrate()
    assert result["profile"]["valid"]
    assert result["recommended"] == "fused"


@pytest.fixture
def usual_ports(monkeypatch, game):
    """Moves every configuration to free ports. Gives the usual port that each of them stands for."""
    web_port = free_port(socket.SOCK_STREAM)
    game_port = free_port()
    sensor_port = free_port()
    make_config = Config.__init__

    def on_port(plugin, port):
        if not hasattr(plugin.settings, "port"):
            return plugin
        return replace(plugin, settings=plugin.settings.model_copy(update={"port": port}))

    def with_free_sensor_ports(player):
        return replace(player, devices=tuple(on_port(device, sensor_port) for device in player.devices))

    def make_config_with_free_ports(config, *arguments, **options):
        make_config(config, *arguments, **options)
        changes = {
            "web": config.web.model_copy(update={"port": web_port}),
            "game": config.game.model_copy(update={"listen_port": game_port}),
            "players": tuple(with_free_sensor_ports(player) for player in config.players),
            "outputs": tuple(on_port(output, game.port) for output in config.outputs),
        }
        for name, value in changes.items():
            object.__setattr__(config, name, value)  # it is frozen

    monkeypatch.setattr(Config, "__init__", make_config_with_free_ports)
    monkeypatch.setattr(setting_up, "WebSettings", lambda: WebSettings(port=web_port))
    return {8750: web_port, 9101: game_port, 9100: game.port, 12346: sensor_port}


def lay_out_the_readers_folder(folder, page, rehearsal):
    shutil.copytree(rehearsal.data_dir, folder / "affectloop-data")
    shutil.copytree(rehearsal.data_dir, folder / "affectloop-data" / "demo")
    (recording,) = (rehearsal.data_dir / "recordings").iterdir()
    shutil.copy(recording, folder / "recording.xdf")
    (pulse,) = simulated({"ppg": 25}, [(0, 60)])
    columns = np.column_stack([pulse.times_s, pulse.samples, np.zeros(len(pulse.times_s))])
    np.savetxt(folder / "pulse.csv", columns, fmt="%.2f", delimiter=",", header="time,PLETH,button", comments="")
    for block in blocks_in(page):
        if block.file_name:
            (folder / block.file_name).write_text(block.text, "utf-8")
    (answers,) = [block for block in blocks_in(ROOT / "docs" / "protocols.md") if block.kind == "csv"]
    (folder / "answers.csv").write_text(answers.text, "utf-8")


def run_beside_a_sensor(arguments, port):
    with process(*AFFECTLOOP, "simulate", "emotibit-udp", "--port", port):
        with Game(port) as first_listener:
            first_listener.socket.settimeout(60)
            first_listener.socket.recv(65536)
        return run_affectloop([*arguments, "--seconds", "2.5"])


def comparable(text, kind):
    if kind == "text varies":
        text = re.sub(r"\d+(\.\d+)?", "N", text.replace("\\", "/"))
        text = re.sub(r" +", " ", text)
    return [line.strip() for line in text.splitlines() if line.strip()]


def is_shown_as(line, shown):
    if shown.endswith("…"):
        return line.startswith(shown.removesuffix("…"))
    return line == shown


@pytest.mark.long
@pytest.mark.parametrize("example", examples_to_run(EXAMPLES), ids=name_of_example)
def test_each_command_runs_and_prints_what_is_shown(example, rehearsal, usual_ports, tmp_path, monkeypatch, request):
    lay_out_the_readers_folder(tmp_path, example.page, rehearsal)
    monkeypatch.chdir(tmp_path)
    command = example.arguments[0]
    arguments = [*example.arguments, *ADDED.get(command, [])]
    if command in ("train", "evaluate"):
        arguments[1] = str(request.getfixturevalue("rated_recording"))
    if command == "simulate":
        arguments += ["--port", str(usual_ports[9100])]  # the test's own socket
    shows_a_fault = example.shown is not None and "FIX" in example.shown.text

    if command == "doctor" and not shows_a_fault:
        outcome = run_beside_a_sensor(example.arguments, usual_ports[12346])
    else:
        outcome = run_affectloop(arguments)

    printed = outcome.printed
    for usual, free in usual_ports.items():
        printed = printed.replace(str(free), str(usual))
    assert outcome.exit_code == (1 if shows_a_fault else 0), printed
    assert "Traceback" not in printed
    if example.shown:
        unread = iter(comparable(printed, example.shown.kind))
        for shown in comparable(example.shown.text, example.shown.kind):
            assert any(is_shown_as(line, shown) for line in unread), f"{shown!r} is not in:\n{printed}"
