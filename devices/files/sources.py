"""The columns that a file offers, and which of them is taken for which signal."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from affectloop.devices.files.base import MAX_CHANNELS, TIME, Channels
from affectloop.devices.signals import MANY_CHANNELS, SIGNALS, UNITS_OF, micro_as_u, signal_of, unit_spelling
from affectloop.errors import InputError, suggest

_NAME_WITH_UNIT = re.compile(r"(?P<name>.*?)\s*[(\[](?P<unit>.*)[)\]]")
_MOST_SUGGESTED_NAMES = 30
_BREATHING_RATE_UNITS = ("rpm", "brpm", "br/min", "breaths/min")
_AXES = ("x", "y", "z")


class SourceColumn(NamedTuple):
    """One column or channel of a file."""

    name: str
    unit: str = ""
    signal: str | None = None  # what the format says that it is; otherwise its name is the clue
    label: str | None = None  # its name as a channel of that signal
    alias: str = ""  # another name that chooses it
    gain: float = 1.0  # a stored value × gain + offset is in `unit`
    offset: float = 0.0
    is_slot: bool = False  # whether it is one of several columns that hold a row's intervals in turn


class ChosenColumn(NamedTuple):
    """A column that was chosen, by the user or by its name."""

    column: int  # its place among the file's sources, from 0
    source: SourceColumn  # with the unit that the user gave, if any


def guess_signal(source: SourceColumn) -> str | None:
    """The signal that a column's name and unit suggest. A "pulse" in beats a minute is a heart rate."""
    signal = signal_of(source.name)
    unit = unit_spelling(source.unit)
    is_in_bpm = unit in UNITS_OF["hr"] and unit != "hz"
    if signal in ("ppg", "ecg") and is_in_bpm:
        return "hr"
    if signal == "resp" and (is_in_bpm or unit in _BREATHING_RATE_UNITS):
        return None
    return signal


def guessed_column(name: str, unit: str = "") -> SourceColumn:
    """A column that is taken for the signal which its name and unit suggest."""
    source = SourceColumn(name, unit)
    return source._replace(signal=guess_signal(source))


def find_column(path: Path, sources: Sequence[SourceColumn], wanted: str) -> ChosenColumn:
    """The column that the user means by a name or a number. A unit in brackets after either replaces the file's."""
    column = _column_called(sources, wanted)
    if column is not None:
        return ChosenColumn(column, sources[column])
    if with_unit := _NAME_WITH_UNIT.fullmatch(wanted.strip()):
        column = _column_called(sources, with_unit["name"])
        if column is not None:
            unit = with_unit["unit"] or sources[column].unit
            return ChosenColumn(column, sources[column]._replace(unit=unit))
    names = [source.name.strip(" ,").lower() for source in sources[:_MOST_SUGGESTED_NAMES]]
    raise InputError(f"{path}: has no channel '{wanted}'. {suggest(wanted, names)}")


def choose_columns(
    path: Path, sources: Sequence[SourceColumn], channels: Channels, guesses_from_names: bool
) -> dict[str, list[ChosenColumn]]:
    """The columns of each signal. The user's `channels` go first, and the other signals are found among the rest."""
    chosen: dict[str, list[ChosenColumn]] = {}
    taken: set[int] = set()
    for signal, names in channels.items():
        if signal != TIME:
            chosen[signal] = [find_column(path, sources, name) for name in names]
            taken.update(found.column for found in chosen[signal])

    candidates: dict[str, list[ChosenColumn]] = {}
    for column, source in enumerate(sources):
        guess = source.signal
        if not guess and guesses_from_names:
            guess = guess_signal(source)
        if guess and guess not in chosen and column not in taken:
            candidates.setdefault(guess, []).append(ChosenColumn(column, source))
    for signal, columns in candidates.items():
        has_one_channel = signal in SIGNALS and signal not in MANY_CHANNELS
        are_slots = all(found.source.is_slot for found in columns)
        if has_one_channel and not are_slots:
            chosen[signal] = [min(columns, key=_rank)]
        else:
            chosen[signal] = sorted(columns, key=lambda found: channel_order(found.source))

    if any(len(columns) > MAX_CHANNELS for columns in chosen.values()):
        raise InputError(f"{path}: over the limit of {MAX_CHANNELS} channels. Choose some with --channel.")
    return {signal: chosen[signal] for signal in sorted(chosen, key=_signal_order)}


def _column_called(sources: Sequence[SourceColumn], name: str) -> int | None:
    """The first column of that name or alias, or else the column of that number, counted from 1."""
    spelling = _spelling(name)
    for column, source in enumerate(sources):
        if spelling and spelling in (_spelling(source.name), _spelling(source.alias)):
            return column
    if name.isdecimal() and 0 < int(name) <= len(sources):
        return int(name) - 1
    return None


def _spelling(name: str) -> str:
    """A name without the differences that do not matter: letter case, and spaces against hyphens or underscores."""
    plain = micro_as_u(name.strip(" ,").lower())
    return re.sub(r"[\s_-]+", "_", plain)


def _rank(candidate: ChosenColumn) -> int:
    """Among a signal's columns, the lowest rank wins: the plainest name, the usual ECG lead, or a conductance."""
    name = _spelling(candidate.source.name)
    if name in (*SIGNALS, "ii", "mlii", "ppg_ir") or re.search("ll_ra|conductance", name):
        return 0
    if re.search("resistance|filtered|tonic|^pulse$|rest(ing)?_|max|target|calibration|baseline|reserve", name):
        return 2
    return 1


def channel_order(source: SourceColumn) -> int:
    """Channels are sorted by their number or their axis. Those with neither keep the file's order."""
    label = source.label or ""
    if label.isdecimal():
        return int(label)
    if label in _AXES:
        return _AXES.index(label)
    return 0


def _signal_order(signal: str) -> int:
    return SIGNALS.index(signal) if signal in SIGNALS else len(SIGNALS)
