"""The commands that run a pipeline over files: `analyze` and `calibrate`."""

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
    OutputFormat,
    ProfileFile,
    Rate,
    Scheduler,
    batch_runner,
    channels_from,
    settings_from,
)
from affectloop.messages import Reading

_log = logging.getLogger(__name__)


def analyze(
    files: Annotated[list[str], typer.Argument(metavar="FILE...", help="Recordings, or other files of signals.")],
    pipeline: Annotated[
        str | None, typer.Option(metavar="NAME", help="The method to run. By default the model's, or else stress.")
    ] = None,
    profile: ProfileFile = None,
    model: Annotated[Path | None, typer.Option(metavar="MODEL.npz", help="A model made by `train`.")] = None,
    rate_hz: Rate = None,
    choices: ChannelChoices = None,
    assignments: Assignments = None,
    form: OutputFormat = Format.TABLE,
    jobs: Jobs = None,
    scheduler: Scheduler = None,
) -> None:
    """Run a pipeline over files and print a line for every window. A summary goes to standard error."""
    from affectloop import pipelines
    from affectloop.analysis.file_summary import FileSummary
    from affectloop.analysis.readings import readings_as_json, summed_up_readings
    from affectloop.cli.printing import Printer, compile_notice, progress_bar
    from affectloop.devices.files import open_file
    from affectloop.pipelines.learned.model import read_card
    from affectloop.pipelines.stress.description import StressSettings

    settings = settings_from(assignments)
    channels = channels_from(choices)
    if model:
        settings["model"] = model.absolute()
    pipeline = pipeline or (read_card(model).pipeline if model else "stress")
    loaded_profile = pipelines.Profile.load(profile) if profile else None
    with compile_notice():
        checked_pipeline = pipelines.create(pipeline, settings)  # so that a wrong setting is reported only once
    if loaded_profile and isinstance(stress := checked_pipeline.settings, StressSettings):
        problem = loaded_profile.problem_for(stress.detector_for(loaded_profile))
        if problem and stress.detector != "auto":
            _log.warning("%s failed its check, so the states may be wrong. %s", profile, problem)
    printer = Printer(form)

    def show(file: str, readings: Iterable[Reading]) -> None:
        has_readings = False
        for reading in readings:
            printer.print(file, reading)
            has_readings = True
        if not has_readings:
            hint = " Try --set window_s=10." if isinstance(checked_pipeline, pipelines.WindowedPipeline) else ""
            _log.warning("%s: shorter than one window, so there is no reading.%s", file, hint)

    if len(files) == 1 and not scheduler:  # printed as it is read, so that memory stays flat
        opened = open_file(files[0], rate_hz, channels)
        summary = FileSummary(opened)
        with progress_bar(files[0], lambda: opened.share_read):
            show(files[0], summed_up_readings(opened, pipeline, settings, loaded_profile, summary))
        _log.info("%s", summary.text(files[0]))
        return
    as_typed = {Path(file): file for file in files}
    calls = dict.fromkeys(as_typed, (pipeline, settings, loaded_profile, rate_hz, channels))
    with batch_runner(jobs, scheduler) as runner, progress_bar("Reading", lambda: runner.share_done):
        for outcome in runner.each(readings_as_json, calls):
            if outcome.result:
                show(as_typed[outcome.path], map(Reading.from_json, outcome.result["readings"]))
                _log.info("%s", outcome.result["summary"])


def calibrate(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="A recording, or another file of signals.")],
    out: Annotated[Path, typer.Option(metavar="PROFILE.json", help="Where to save the profile.")],
    phases: Annotated[
        Path | None,
        typer.Option(
            metavar="PHASES.csv",
            help="A table with the columns name,start,end. By default, the recorded phases are used.",
        ),
    ] = None,
    participant: Annotated[
        str | None,
        typer.Option(
            metavar="NAME",
            help="Whose profile it is. By default, whoever the recording names, or else the file name of --out.",
        ),
    ] = None,
    rate_hz: Rate = None,
    choices: ChannelChoices = None,
    assignments: Assignments = None,
) -> None:
    """Make a stress profile from a recording of a rest and a Stroop task."""
    from affectloop.analysis.calibrate import calibrate_file
    from affectloop.cli.printing import progress_bar
    from affectloop.devices.files import open_file
    from affectloop.fileio.storage import refuse_existing
    from affectloop.pipelines.stress.responses import responses_of

    refuse_existing(out)
    settings = settings_from(assignments)
    opened = open_file(file, rate_hz, channels_from(choices))
    with progress_bar(file.name, lambda: opened.share_read):
        profile = calibrate_file(
            opened, phases, participant=participant, fallback_participant=out.stem, settings=settings
        )
    profile.save(out)
    for name, baseline in profile.stress.baselines.items():
        print(f"{name:<12}{_ms(baseline.rmssd_ms)}   {baseline.valid_windows} of {baseline.windows} windows valid")
    print(f"{'threshold':<12}{_ms(profile.stress.threshold_ms)}")
    for response in responses_of(profile):
        print(response.text)
    for detector, purpose in (("fused", "the model (detector=fused)"), ("rmssd", "the paper's rule (detector=rmssd)")):
        problem = profile.problem_for(detector)
        outcome = f"FAILED its check for {purpose}. {problem}" if problem else f"passed its check for {purpose}."
        print(f"The calibration {outcome}")
    _log.info("Saved as %s, for the participant '%s'.", out, profile.participant)


def _ms(value_ms: float | None) -> str:
    text = "unknown" if value_ms is None else f"{value_ms:.1f} ms"
    return text.rjust(9)
