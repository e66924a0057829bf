"""What was released keeps working, and what was stored keeps opening."""

import inspect
import json
import re
from importlib import import_module

import pytest
import typer

from affectloop import plugins
from affectloop.analysis import analyze
from affectloop.analysis.learning.recipe import Recipe
from affectloop.cli.main import app
from affectloop.configs import shipped
from affectloop.devices.files import open_file, xdf
from affectloop.facts import DESCRIPTIONS, FORCEABLE, IN_RULES
from affectloop.game_bridge import game_events
from affectloop.pipelines import create
from affectloop.pipelines.profile import current_profile, current_resonance, stored_profiles
from affectloop.plans.plan import Plan
from affectloop.server import config
from affectloop.server.web import api, breathing, development, headsets, plan_seat, plans, saving, sockets, stored
from affectloop.settings import models_in
from affectloop.state import NEUTRAL
from tests.helpers import ROOT, config_data, manual_server, newest_annotations
from tests.stored.make import model_readings

PINNED = ROOT / "tests" / "public.txt"
API_TABLE_ROW = re.compile(r"^\| `(affectloop[\w.]*)` \| ([`\w, ]+) \|$", re.MULTILINE)
ADDRESS_WITHOUT_PLAYER = re.compile(r"(?:\{ROOT\}|/affectloop)/([a-z]+)")


@pytest.mark.parametrize("folder", sorted((ROOT / "tests" / "stored").glob("format-*")), ids=lambda path: path.name)
def test_a_stored_data_folder_opens_whole(folder, caplog):
    expected = json.loads((folder / "expected.json").read_text())
    (path,) = (folder / "recordings").iterdir()
    file = open_file(path)
    assert [reading.values for reading in file.items([xdf.READINGS])] == expected["stress"]
    stored_rmssd_ms = [values["rmssd_ms"] for values in expected["stress"]]
    assert [reading.values["rmssd_ms"] for reading in analyze(path)] == pytest.approx(stored_rmssd_ms)
    assert "Größe" in dict(file.landmarks()).values()
    assert current_profile(folder / "profiles", "s01").stress.threshold_ms > 0
    assert newest_annotations(folder / "annotations")[path.name].values == [0, 1, 3]
    assert model_readings(folder) == expected["labels"]
    assert config.load_config(str(folder / "lab.toml")).players[0].start == 4
    assert not caplog.records


def settings_in(model, prefix):
    for name, field in model.model_fields.items():
        yield f"{prefix}.{name}"
        for inner in models_in(field.annotation):
            yield from settings_in(inner, f"{prefix}.{name}")


def commands():
    for name, command in typer.main.get_command(app).commands.items():
        for parameter in command.params:
            yield from (f"command {name} {option}" for option in parameter.opts)


def settings():
    yield from settings_in(config._File, "setting config")
    yield from settings_in(Recipe, "setting recipe")
    yield from settings_in(Plan, "setting plan")
    for kind in ("device", "pipeline", "output"):
        for name, entry in plugins.installed(kind).items():
            yield from settings_in(entry.load().settings_model, f"setting {kind}.{name}")


def values_and_addresses():
    facts = dict(NEUTRAL)
    for name in plugins.installed("pipeline"):
        pipeline = create(name)
        facts |= pipeline.facts(None)
        yield from (f"value {name}.{measure.key}" for measure in pipeline.measures)
    yield from (f"to-game {address} {type(value).__name__}" for address, value in facts.items())
    yield from (f"from-game {kind}" for kind in game_events._ARGUMENTS)
    yield from (f"from-game force/{name}" for name in FORCEABLE)
    yield from (f"rule-input {name}" for name in IN_RULES)
    positions = {key: DESCRIPTIONS[key].lsl_position for key in NEUTRAL}
    yield from (f"lsl-position {key} {position}" for key, position in positions.items() if position is not None)


def requests_of_games(server):
    """The messages that are no events: those that the server answers, and those that name no player."""
    yield from (f"from-game {kind}" for kind in server.link.requests)
    for path in (ROOT / "game_bridge").glob("*.py"):
        yield from (f"no-player {name}" for name in ADDRESS_WITHOUT_PLAYER.findall(path.read_text("utf-8")))


def routes():
    for module in (api, breathing, development, headsets, plan_seat, plans, saving, sockets, stored):
        yield from (f"route {route.method} {route.path}" for route in module.routes)


def shipped_files():
    for kind in ("presets", "protocols", "rules", "questionnaires", "plans"):
        yield from (f"{kind} {name}" for name in shipped(kind))


def python_names():
    """The names in the manual's table of the Python API, with the parameters of functions and messages."""
    page = (ROOT / "docs" / "python.md").read_text("utf-8")
    for module, names in API_TABLE_ROW.findall(page):
        for name in re.findall(r"\w+", names):
            yield f"python {module}.{name}"
            found = getattr(import_module(module), name)
            if inspect.isfunction(found) or name in ("Chunk", "Reading", "Event", "Measure"):
                yield from (f"python {module}.{name} {parameter}" for parameter in parameters_of(found))


def parameters_of(function):
    """Each parameter's name after its position, or after a star if it is given only by keyword."""
    for at, parameter in enumerate(inspect.signature(function).parameters.values()):
        position = "*" if parameter.kind is parameter.KEYWORD_ONLY else at
        yield f"{position} {parameter.name}"


def public_names(server):
    """Everything that a user or a program may rely on, each as a line of public.txt."""
    of_games = {*values_and_addresses(), *requests_of_games(server)}
    return {*commands(), *settings(), *of_games, *routes(), *shipped_files(), *python_names()}


async def test_the_public_names_are_those_that_are_pinned(tmp_path):
    """A released line is never removed from public.txt."""
    pinned = set(PINNED.read_text("utf-8").splitlines())
    async with manual_server(config_data(tmp_path, pipelines={})) as server:
        present = public_names(server)
    assert not pinned - present, "these were released"
    assert not present - pinned, "add these to tests/public.txt"


def test_the_manual_lists_every_pinned_osc_address():
    page = (ROOT / "docs" / "games.md").read_text("utf-8")
    start_of = {"to-game": "/", "from-game": "/", "no-player": "/affectloop/"}
    lines = [line.split() for line in PINNED.read_text("utf-8").splitlines()]
    addresses = [start_of[kind] + name for kind, name, *_ in lines if kind in start_of]
    assert [address for address in addresses if f"`{address}`" not in page] == []


def test_stored_profiles_keep_their_uncertainties_their_problem_and_the_resonance_rate():
    folder = ROOT / "tests" / "stored" / "profiles-2"
    (profile,) = stored_profiles(folder).values()
    assert profile.stress.cues["heart_rate"].uncertainty == pytest.approx(5.33, abs=0.01)
    assert "unanswered" in profile.problem_for("fused")
    assert current_resonance(folder, "s01").breaths_a_minute == 6
