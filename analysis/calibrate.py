"""Calibration from a recording."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from affectloop.analysis.phases import read_phases
from affectloop.analysis.readings import pipeline_for, run_file
from affectloop.devices.files import SignalFile
from affectloop.errors import InputError
from affectloop.messages import Reading
from affectloop.pipelines import Profile
from affectloop.pipelines.stress import calibration
from affectloop.pipelines.stress.phase_log import PhaseLog


def calibrate_file(
    file: SignalFile,
    phases_path: Path | None,
    *,
    participant: str | None = None,
    fallback_participant: str = "unnamed",
    settings: Mapping[str, Any] | None = None,
) -> Profile:
    """The participant is the one given, else the recording's own, else the fallback."""
    listed = read_phases(phases_path) if phases_path else None
    path = file.path
    pipeline = pipeline_for(file, "stress", settings or {}, None)
    readings, log = [], PhaseLog()
    for item in run_file(file, pipeline):
        if isinstance(item, Reading):
            readings.append(item)
        else:
            log.note(item)
    if listed is None and (missing := calibration.missing_phases(log.phases)):
        raise InputError(f"{path}: holds no finished phase '{missing[0]}'. Give a table of phases with --phases.")
    origin_s = pipeline.origin_s
    length_s = readings[-1].end_s - origin_s + pipeline.settings.hop_s if readings else pipeline.settings.window_s
    for name, (start_s, _) in (listed or {}).items():
        if start_s > length_s:
            raise InputError(
                f"{phases_path}: '{name}' starts at {start_s:g} s, after the end of {path}. "
                "Give times in seconds from the file's first sample."
            )
    phases = (
        {name: (start + origin_s, end + origin_s) for name, (start, end) in listed.items()} if listed else log.phases
    )
    participant = participant or file.setup.get("participant") or fallback_participant
    return calibration.calibrate(readings, phases, pipeline.settings, participant, path.name)
