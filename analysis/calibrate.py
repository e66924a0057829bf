"""Calibration from a recording."""

import logging
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from affectloop.analysis.phases import read_phases
from affectloop.analysis.readings import pipeline_for, run_file
from affectloop.devices.files import SignalFile
from affectloop.devices.files.sittings import recordings_of, sitting_id
from affectloop.devices.files.xdf import XdfFile
from affectloop.errors import InputError
from affectloop.events import CALIBRATION_PHASE
from affectloop.messages import Event, Reading
from affectloop.pipelines import Pipeline, Profile
from affectloop.pipelines.stress import calibration
from affectloop.pipelines.stress.phase_log import PhaseLog

_log = logging.getLogger(__name__)


def calibrate_file(
    file: SignalFile,
    phases_path: Path | None,
    *,
    participant: str | None = None,
    fallback_participant: str = "unnamed",
    settings: Mapping[str, Any] | None = None,
) -> Profile:
    """Make a stress profile from a recording of rest and a Stroop task.

    The phases come from the table at `phases_path`, or else from the recording. If that lacks some, the recordings of
    the same sitting beside it are read too. The profile is for `participant`, or else for the person whom the
    recording names, or else for `fallback_participant`.
    """
    listed = read_phases(phases_path) if phases_path else {}
    pipeline = pipeline_for(file, "stress", settings or {}, None)
    readings, phase_log = _measured(run_file(file, pipeline))
    if note := file.note_on_the_rest((*pipeline.inputs, *pipeline.optional_inputs)):
        _log.info("%s", note)
    if not phases_path and calibration.missing_phases(phase_log.phases) and isinstance(file, XdfFile):
        parts = [part for part in recordings_of(sitting_id(file), [file.path.parent]) if part.signals]
        if len(parts) > 1:
            readings, phase_log = _measured(_one_after_another(parts, settings or {}))

    if phases_path:
        _check_within_file(listed, phases_path, file.path, _length_s(pipeline, readings))
        origin_s = pipeline.origin_s
        phases = {name: (start_s + origin_s, end_s + origin_s) for name, (start_s, end_s) in listed.items()}
    else:
        phases = dict(phase_log.phases)
        missing = calibration.missing_phases(phases)
        if missing:
            raise InputError(
                f"{file.path}: holds no finished phase '{missing[0]}'. Give a table of phases with --phases."
            )
    if not participant:
        participant = file.setup.get("participant") or fallback_participant
    problems = phase_log.task_problems()
    return calibration.calibrate(readings, phases, pipeline.settings, participant, file.path.name, problems)


def _measured(items: Iterable[Reading | Event]) -> tuple[list[Reading], PhaseLog]:
    readings = []
    phase_log = PhaseLog()
    for item in items:
        if isinstance(item, Reading):
            readings.append(item)
        else:
            phase_log.note(item)
    return readings, phase_log


def _one_after_another(parts: Sequence[XdfFile], settings: Mapping[str, Any]) -> Iterator[Reading | Event]:
    """The readings and events of a sitting's recordings on one clock, since each restart begins its own."""
    reached_s = 0.0
    for part in parts:
        shift_s = reached_s - min(part.began_s, part.origin_s)
        for item in run_file(part, pipeline_for(part, "stress", settings, None)):
            if isinstance(item, Reading):
                reached_s = max(reached_s, item.end_s + shift_s)
                yield replace(item, start_s=item.start_s + shift_s, end_s=item.end_s + shift_s)
            else:
                reached_s = max(reached_s, item.time_s + shift_s)
                yield replace(item, time_s=item.time_s + shift_s)
        yield CALIBRATION_PHASE.at(reached_s, {"name": "abort"})  # of a phase that a crash cut off


def _length_s(pipeline: Pipeline[Any], readings: Sequence[Reading]) -> float:
    """Give the longest that the signal can have been, since one more window would have followed otherwise."""
    if not readings:
        return float(pipeline.settings.window_s)
    return float(readings[-1].end_s - pipeline.origin_s + pipeline.settings.hop_s)


def _check_within_file(phases: calibration.Phases, phases_path: Path, path: Path, length_s: float) -> None:
    for name, (start_s, _) in phases.items():
        if start_s > length_s:
            raise InputError(
                f"{phases_path}: '{name}' starts at {start_s:g} s, after the end of {path}. "
                "Give times in seconds from the file's first sample."
            )
