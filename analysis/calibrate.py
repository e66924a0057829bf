"""Calibration from a recording."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from affectloop.analysis.phases import read_phases
from affectloop.analysis.readings import pipeline_for, run_file
from affectloop.devices.files import open_file
from affectloop.errors import InputError
from affectloop.messages import Reading
from affectloop.pipelines import Profile
from affectloop.pipelines.stress import calibration


def calibrate_file(
    path: Path,
    phases_path: Path,
    *,
    participant: str | None = None,
    fallback_participant: str = "unnamed",
    settings: Mapping[str, Any] | None = None,
    rate_hz: float | None = None,
) -> Profile:
    """The participant is the one given, else the recording's own, else the fallback."""
    phases = read_phases(phases_path)
    file = open_file(path, rate_hz)
    pipeline = pipeline_for(file, "stress", settings or {}, None)
    readings = [item for item in run_file(file, pipeline, False) if isinstance(item, Reading)]
    length_s = readings[-1].end_s - pipeline.origin_s + pipeline.settings.hop_s if readings else 0.0
    for name, (start_s, _) in phases.items():
        if start_s > max(length_s, pipeline.settings.window_s):
            raise InputError(
                f"{phases_path}: '{name}' starts at {start_s:g} s, after the end of {path}. "
                "Give times in seconds from the file's first sample."
            )
    on_its_clock = {name: (start + pipeline.origin_s, end + pipeline.origin_s) for name, (start, end) in phases.items()}
    participant = participant or file.setup.get("participant") or fallback_participant
    return calibration.calibrate(readings, on_its_clock, pipeline.settings, participant, path.name)
