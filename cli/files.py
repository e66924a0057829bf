"""Commands that work on files."""

import logging
from collections.abc import Iterable
from pathlib import Path
from typing import Annotated

import typer

from affectloop.cli.options import (
    Assignments,
    ChannelChoices,
    Format,
    Jobs,
    Rate,
    Scheduler,
    batch_runner,
    channels_from,
    settings_from,
)
from affectloop.messages import Reading

_log = logging.getLogger(__name__)


def analyze(
    files: Annotated[list[str], typer.Argument(metavar="FILE...")],
    pipeline: Annotated[str, typer.Option(metavar="NAME", help="The method to run.")] = "stress",
    profile: Annotated[Path | None, typer.Option(metavar="P", help="A profile from `calibrate`.")] = None,
    model: Annotated[Path | None, typer.Option(metavar="M", help="A model from `train`.")] = None,
    rate_hz: Rate = None,
    choices: ChannelChoices = None,
    assignments: Assignments = None,
    form: Annotated[Format, typer.Option("--format")] = Format.TABLE,
    jobs: Jobs = None,
    scheduler: Scheduler = None,
) -> None:
    """Run a pipeline over files and print a line for every window. What was read is summed up on standard error."""
    from affectloop import pipelines
    from affectloop.analysis.file_summary import FileSummary
    from affectloop.analysis.readings import readings_as_json, summed_up_readings
    from affectloop.cli.printing import Printer, compile_notice, progress_bar
    from affectloop.devices.files import open_file

    settings, channels = settings_from(assignments), channels_from(choices)
    settings |= {"model": model.absolute()} if model else {}
    loaded = pipelines.Profile.load(profile) if profile else None
    with compile_notice():
        made = pipelines.create(pipeline, settings)  # so a wrong setting is reported once, not for each file
    if loaded and not loaded.valid and settings.get("detector", loaded.stress.detector) == "rmssd":
        _log.warning("%s failed its check, so the states may be wrong. %s", profile, loaded.reason)
    printer = Printer(form)

    def show(file: str, readings: Iterable[Reading]) -> None:
        reading = None
        for reading in readings:
            printer.print(file, reading)
        if reading is None:
            hint = " Try --set window_s=10." if isinstance(made, pipelines.WindowedPipeline) else ""
            _log.warning("%s: shorter than one window, so there is no reading.%s", file, hint)

    if len(files) == 1 and not scheduler:  # printed as it is read, so that memory stays flat
        opened = open_file(files[0], rate_hz, channels)
        summary = FileSummary(opened)
        with progress_bar(files[0], lambda: opened.share_read):
            show(files[0], summed_up_readings(opened, pipeline, settings, loaded, summary))
        _log.info("%s", summary.text(files[0]))
        return
    given = {Path(file): file for file in files}
    with batch_runner(jobs, scheduler) as runner, progress_bar("Reading", lambda: runner.share_done):
        for path, result, _, _ in runner.each(
            readings_as_json, dict.fromkeys(given, (pipeline, settings, loaded, rate_hz, channels))
        ):
            if result:
                show(given[path], map(Reading.from_json, result["readings"]))
                _log.info("%s", result["summary"])


def calibrate(
    file: Annotated[Path, typer.Argument(metavar="FILE")],
    out: Annotated[Path, typer.Option(metavar="PROFILE.json", help="Where to save the profile.")],
    phases: Annotated[
        Path | None, typer.Option(metavar="PHASES.csv", help="A table name,start,end; by default, the recorded phases.")
    ] = None,
    participant: Annotated[
        str | None, typer.Option(metavar="NAME", help="By default the recording's own, or else the name of --out.")
    ] = None,
    rate_hz: Rate = None,
    choices: ChannelChoices = None,
    assignments: Assignments = None,
) -> None:
    """Make a profile from a recording of rest and Stroop."""
    from affectloop.analysis.calibrate import calibrate_file
    from affectloop.cli.printing import progress_bar
    from affectloop.devices.files import open_file
    from affectloop.fileio.storage import refuse_existing
    from affectloop.pipelines.stress.calibration import recommended_detector

    refuse_existing(out)
    settings, opened = settings_from(assignments), open_file(file, rate_hz, channels_from(choices))
    with progress_bar(file.name, lambda: opened.share_read):
        profile = calibrate_file(
            opened, phases, participant=participant, fallback_participant=out.stem, settings=settings
        )
    profile.save(out)
    for name, baseline in profile.stress.baselines.items():
        print(f"{name:<12}{_ms(baseline.rmssd_ms)}   {baseline.valid_windows} of {baseline.windows} windows valid")
    print(f"{'threshold':<12}{_ms(profile.stress.threshold_ms)}")
    print(f"The calibration {'passed' if profile.valid else 'FAILED'} its check. {profile.reason or ''}".strip())
    if recommended_detector(profile) == "fused":
        print("The fused detector told rest from Stroop better. To use it, set detector=fused.")
    _log.info("Saved as %s, for the participant '%s'.", out, profile.participant)


def _ms(value_ms: float | None) -> str:
    return f"{'unknown' if value_ms is None else f'{value_ms:.1f} ms':>9}"
