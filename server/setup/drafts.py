"""The configurations that the set-up page offers, as TOML text that keeps its comments."""

import contextlib
import json
import re
import tomllib
from pathlib import Path
from typing import Any

from affectloop import configs
from affectloop.configs.groups import grouped
from affectloop.errors import InputError
from affectloop.fileio.storage import write_new
from affectloop.fileio.text import read_text
from affectloop.server.config import Config, parse_config
from affectloop.server.live.rule_files import rule_choices
from affectloop.settings import read_toml

_FILE_NAME = re.compile(r"\w[\w .-]{0,79}")
_MOST_OWN_FILES = 50


def sensor_choices(folder: Path) -> list[dict[str, Any]]:
    """List the user's own configurations in that folder, and then the presets, each with its heading."""
    choices = []
    for path in sorted(folder.glob("*.toml"))[:_MOST_OWN_FILES]:
        with contextlib.suppress(InputError):
            if "players" in read_toml(path):
                own = {"name": path.name, "description": "Your own configuration.", "own": True}
                choices.append({**own, "heading": "In this folder"})
    descriptions = configs.summaries("presets")
    for heading, names in grouped("presets", descriptions).items():
        for name in names:
            choices.append({"name": name, "description": descriptions[name], "own": False, "heading": heading})
    return choices


def rules_to_offer(folder: Path) -> list[dict[str, Any]]:
    """List the shipped rule tables and those in that folder, each with its heading."""
    tables = {table.name: table for table in rule_choices([folder])}
    choices = []
    for heading, names in grouped("rules", tables).items():
        for name in names:
            table = tables[name]
            choices.append(
                {"name": name, "description": table.description, "problem": table.problem, "heading": heading}
            )
    return choices


def draft(folder: Path, sensor: str, rules: str | None, allow_forcing: bool | None, text: str | None = None) -> str:
    """Write the choices that are not None into a preset, or into its edited `text`. An own file comes as it is."""
    if sensor not in {choice["name"] for choice in sensor_choices(folder)}:
        raise InputError(f"There is no preset or configuration '{sensor[:80]}'. Choose one from the list.")
    presets = configs.shipped("presets")
    if sensor not in presets:
        return read_text(folder / sensor)
    preset = read_text(presets[sensor]).replace("\r\n", "\n")
    # In the user's own file, a name would count as chosen for whoever sits down first.
    preset = re.sub(r'(?m)^participant = "s01"', r"# \g<0>", preset)
    if rules == "" and text:  # those that suit the sensor
        rules = Path(checked(preset, folder).players[0].rules_path or "").stem
    text = text or preset
    if rules:
        text = _with_setting(text, "players.difficulty", "rules", json.dumps(rules, ensure_ascii=False))
    if allow_forcing is not None:
        text = _with_setting(text, "game", "allow_forcing", json.dumps(allow_forcing))
    return text


def checked(text: str, folder: Path) -> Config:
    """Give the configuration that the text would be as a file in that folder. Raises InputError if it is wrong."""
    try:
        data = tomllib.loads(text)
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise InputError(f"The settings are not valid TOML: {error}. Text needs straight quotes.") from None
    return parse_config(data, "The settings", folder)


def save(text: str, folder: Path, name: str) -> Path:
    """Write the text under that name, unless the file holds it already. Another file is never overwritten."""
    checked(text, folder)
    name = name.strip()
    if not _FILE_NAME.fullmatch(name):
        raise InputError("Give the file a plain name such as lab.toml, with no folder.")
    path = folder / f"{name.removesuffix('.toml')}.toml"
    is_saved_already = path.is_file() and read_text(path).splitlines() == text.splitlines()
    if not is_saved_already:
        write_new(path, text)
    return path


def _with_setting(text: str, table: str, key: str, value: str) -> str:
    """Set a key wherever a line begins with it, or else add it. Raises InputError if the text has no place for it."""
    line = f"{key} = {value}"
    changed, count = re.subn(rf"""(?m)^{key} *= *(".*?"|'.*?'|\S+)""", lambda _: line, text)
    if count:
        return changed
    if f"\n[{table}]\n" in text:
        return text.replace(f"\n[{table}]\n", f"\n[{table}]\n{line}\n", 1)
    if "[[outputs]]" not in text or re.search(rf"\b{key} *=", text):
        raise InputError(f"The edited settings have no place for this choice. Set `{key}` there yourself.")
    return text.replace("[[outputs]]", f"[{table}]\n{line}\n\n[[outputs]]", 1)
