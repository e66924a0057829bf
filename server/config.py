"""The configuration file, checked in full before anything starts."""

import hashlib
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from affectloop import configs, plugins
from affectloop.devices.files import open_file, xdf
from affectloop.errors import InputError
from affectloop.game_bridge.link import GameSettings
from affectloop.game_bridge.rules import Level, RuleTable, load_table
from affectloop.messages import Event
from affectloop.network import udp
from affectloop.pipelines import Profile
from affectloop.plugins import Plugin
from affectloop.settings import FilePath, ListenPort, Settings, parse, read_toml

MAX_PLAYERS = 1000
_PLACEHOLDER = "s01"  # the participant in every preset, and so in most files that were copied from one


def _seat_name(name: str) -> str:
    if not (name.isascii() and name.replace("-", "").replace("_", "").isalnum() and len(name) <= 40):
        raise ValueError("is part of OSC addresses, so use up to 40 letters, digits, - and _")
    if name in ("hello", "version"):
        raise ValueError("is an address of its own; choose another name")
    return name


def _participant_name(name: str) -> str:
    if not (name.strip() and name.isprintable() and len(name) <= 80):
        raise ValueError("should be 1 to 80 printable characters")
    return name.strip()


_NUMBER_AS_TEXT = BeforeValidator(lambda value: str(value) if type(value) is int else value)
Participant = Annotated[str, _NUMBER_AS_TEXT, AfterValidator(_participant_name)]


class WebSettings(Settings):
    host: str = udp.LOOPBACK
    port: ListenPort = 8750
    token: str | None = Field(default=None, pattern=r"^[A-Za-z0-9_-]{16,128}$")  # by default a new one at each start
    public_host: str | None = None  # the name or address in links


class _DifficultyTable(Settings):
    rules: str = "biofeedback"
    start: Level = 5
    recording: FilePath | None = None  # for `yoked`


class _DeviceTable(Settings, extra="allow"):
    """The rest is the device's own."""

    ignore: list[str] = Field([])


class _PlayerTable(Settings):
    name: Annotated[str, _NUMBER_AS_TEXT, AfterValidator(_seat_name)] = "p1"
    participant: Participant | None = None
    profile: FilePath | None = None
    devices: list[_DeviceTable] = Field(min_length=1)
    pipelines: dict[str, dict[str, Any]] = Field({"stress": {}})
    difficulty: _DifficultyTable = _DifficultyTable()


class _File(Settings):
    format_version: int = Field(1, ge=1, le=1)
    data_dir: FilePath = Field(Path("affectloop-data"), validate_default=True)
    web: WebSettings = WebSettings()
    game: GameSettings = GameSettings()
    players: list[_PlayerTable] = Field(min_length=1, max_length=MAX_PLAYERS)
    outputs: list[dict[str, Any]] = Field([])

    @model_validator(mode="after")
    def _names_differ(self) -> Self:
        if len({player.name for player in self.players}) < len(self.players):
            raise ValueError("two players have the same name; give each [[players]] its own")
        return self


@dataclass(frozen=True, slots=True)
class PlayerConfig:
    """One seat's part of the configuration."""

    name: str
    participant: str
    profile: Profile | None  # named outright; otherwise the participant picks it
    devices: tuple[Plugin, ...]
    pipelines: tuple[Plugin, ...]
    rules: RuleTable
    start: int
    ignored: Mapping[int, list[str]] = field(default_factory=dict)  # signals, by the number of their device
    seated: str | None = None  # from the command line; goes before `participant`
    replay_of: str | None = None  # the name of the file that plays the sensor's part
    tries_rules: bool = False  # on a recording, where they also stand in for those of its plan
    keeps_profile: bool = False  # on a recording, whose own changes of profile are then left out
    rules_path: Path | None = None  # the table's file, which is reloaded when it is edited

    @property
    def names_someone(self) -> bool:
        """Whether the first participant's name was chosen, and is no default."""
        is_default = self.participant in (_PLACEHOLDER, self.name)
        return bool(self.seated or self.profile or self.replay_of) or not is_default

    @property
    def settings_digest(self) -> str:
        """Changes when a pipeline's settings or the profile are changed."""
        settings = [(plugin.name, plugin.settings.model_dump(mode="json")) for plugin in self.pipelines]
        return hashlib.sha256(repr((settings, self.profile and self.profile.stress)).encode()).hexdigest()[:16]

    def is_for(self, participant: str) -> bool:
        """Whether the configuration's own profile and personal model are meant for this person."""
        return participant.casefold() == self.participant.casefold()


@dataclass(frozen=True, slots=True)
class Config:
    data_dir: Path
    web: WebSettings
    game: GameSettings
    players: tuple[PlayerConfig, ...]
    outputs: tuple[Plugin, ...]
    recordings_folder: str = "recordings"
    plan: str | None = None  # from the command line: a study plan's name or path

    @property
    def recordings_dir(self) -> Path:
        return self.data_dir / self.recordings_folder

    @property
    def models_dir(self) -> Path:
        return self.data_dir / "models"

    @property
    def profiles_dir(self) -> Path:
        return self.data_dir / "profiles"


def read_config(name_or_path: str) -> tuple[dict[str, Any], Path | None]:
    """A preset's or a file's content, and the folder at which its relative paths start."""
    path = configs.locate("presets", name_or_path)
    return read_toml(path), None if name_or_path in configs.shipped("presets") else path.parent


def load_config(name_or_path: str) -> Config:
    data, folder = read_config(name_or_path)
    return parse_config(data, name_or_path, folder)


def parse_config(data: Mapping[str, Any], where: str = "Configuration", folder: Path | None = None) -> Config:
    file = parse(_File, data, where, folder)
    players = tuple(_player(player, f"{where}, player '{player.name}'", folder) for player in file.players)
    outputs = tuple(_typed_plugin("output", table, where, folder) for table in file.outputs)
    return Config(file.data_dir, file.web, file.game, players, outputs)


def with_participant(config: Config, participant: str) -> Config:
    """The same configuration, with this person seated from the start."""
    if len(config.players) > 1:
        raise InputError("--participant needs a configuration with one player. Seat several people in the console.")
    try:
        seated = _participant_name(participant)
    except ValueError as error:
        raise InputError(f"--participant {error}.") from None
    return replace(config, players=(replace(config.players[0], seated=seated),))


def with_rules(config: Config, rules: RuleTable | None, start: int | None, path: Path | None = None) -> Config:
    """The same configuration, with other rules (from the file `path`) or another starting level for every player."""
    players = []
    for own in config.players:
        tries_rules = bool(rules and own.replay_of)
        if rules:
            own = replace(own, rules=rules, rules_path=path)
        players.append(replace(own, start=start or own.start, tries_rules=tries_rules))
    return replace(config, players=tuple(players))


def with_forcing(config: Config) -> Config:
    """The same configuration, with a state that games and the console may set by hand."""
    return replace(config, game=config.game.model_copy(update={"allow_forcing": True}))


def sensors_for(name: str, changes: Mapping[str, Any]) -> list[Plugin]:
    """What a simulator should play: the devices of a preset or a file, or else one of that type."""
    if name not in configs.shipped("presets") and not name.lower().endswith(".toml"):
        return [plugins.prepare("device", name, changes)]
    data, folder = read_config(name)
    tables = [
        device.model_extra or {} for player in parse(_File, data, name, folder).players for device in player.devices
    ]
    return [_typed_plugin("device", {**table, **changes}, name, folder) for table in tables]


def rules_for(name_or_path: str, recording: Path | None, folder: Path | None = None) -> RuleTable:
    table = load_table(name_or_path, folder)
    if recording is None:
        if table.yoked and not table.schedule:
            raise InputError(f"The rules '{name_or_path}' play back another sitting. Name its file with `recording`.")
        return table
    if not table.yoked:
        raise InputError(f"`recording` is given, but '{name_or_path}' does not use one. Choose the rules 'yoked'.")
    file = open_file(recording)
    decisions = file.items([xdf.DECISIONS]) if isinstance(file, xdf.XdfFile) else ()
    if not (table := table.yoked_to(item for item in decisions if isinstance(item, Event))).schedule:
        raise InputError(f"{recording}: holds no difficulty levels. Choose a recording that affectloop made.")
    return table


def _player(table: _PlayerTable, where: str, folder: Path | None) -> PlayerConfig:
    rules = rules_for(table.difficulty.rules, table.difficulty.recording, folder)
    if not rules.lowest <= table.difficulty.start <= rules.highest:
        raise InputError(
            f"{where}: difficulty.start should be from {rules.lowest} to {rules.highest}, as its rules are."
        )
    return PlayerConfig(
        table.name,
        table.participant or table.name,
        Profile.load(table.profile) if table.profile else None,
        tuple(_typed_plugin("device", device.model_extra or {}, where, folder) for device in table.devices),
        tuple(plugins.prepare("pipeline", name, settings, where, folder) for name, settings in table.pipelines.items()),
        rules,
        table.difficulty.start,
        {number: device.ignore for number, device in enumerate(table.devices, 1)},
        rules_path=None if rules.yoked else configs.locate("rules", table.difficulty.rules, folder),
    )


def _typed_plugin(kind: plugins.Kind, table: Mapping[str, Any], where: str, folder: Path | None) -> Plugin:
    settings = dict(table)
    if not isinstance(name := settings.pop("type", None), str):
        raise InputError(
            f"{where}: each {kind} needs a `type`. Choose from: {', '.join(sorted(plugins.installed(kind)))}."
        )
    return plugins.prepare(kind, name, settings, where, folder)
