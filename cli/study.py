"""Commands for what comes after play: scores, reports and exports."""

import logging
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from affectloop.cli.options import (
    Assignments,
    ChannelChoices,
    Format,
    Jobs,
    OutputFormat,
    Rate,
    Scheduler,
    batch_runner,
    channels_from,
    settings_from,
)
from affectloop.errors import InputError, suggest

if TYPE_CHECKING:
    from affectloop.analysis.batch import BatchRunner
    from affectloop.analysis.study.digest import Request
    from affectloop.analysis.study.recorded_sitting import RecordedSitting
    from affectloop.devices.files import SignalFile

Recordings = Annotated[list[Path] | None, typer.Argument(metavar="RECORDING...", help="Files, or folders of them.")]
Afresh = Annotated[
    str | None,
    typer.Option(
        "--pipeline", metavar="NAME", help="Run this method on the signals, in place of using its recorded readings."
    ),
]
PhaseTable = Annotated[
    Path | None,
    typer.Option(
        "--phases",
        metavar="PHASES.csv",
        help="A table with the columns file,name,start,end. By default, the recorded phases are used.",
    ),
]
StudyName = Annotated[
    str | None,
    typer.Option(
        "--study", metavar="NAME", help="Take only the recordings that were made under the plan of this name."
    ),
]

_log = logging.getLogger(__name__)


def score(
    files: Annotated[list[Path], typer.Argument(metavar="FILE...", help="Tables of item responses, or recordings.")],
    questionnaire: Annotated[
        str | None,
        typer.Option(
            metavar="NAME",
            help="The questionnaire that columns such as item_1 belong to: its name, or its scoring key's file.",
        ),
    ] = None,
    assignments: Assignments = None,
    form: OutputFormat = Format.TABLE,
) -> None:
    """Score questionnaires: GEQ, CIAS, IGDQ, or your own."""
    from affectloop.analysis import answers
    from affectloop.cli.printing import Printer
    from affectloop.devices.files import files_in
    from affectloop.selfreport.questionnaires import NOT_A_DIAGNOSIS
    from affectloop.settings import parse

    cut_offs = parse(answers.CutOffs, settings_from(assignments), "--set")
    scored = []
    for path in files_in(files):
        scored.extend(answers.read_scores(path, questionnaire))
    rows = answers.as_rows(scored, cut_offs)
    if not rows:
        raise InputError("These files hold no answers. Give a table of items, or recordings with a questionnaire.")
    printer = Printer(form)
    for row in rows:
        printer.print_record(row, row)
    if answers.RISK_KEY in rows[0]:
        _log.info(NOT_A_DIAGNOSIS)


def report(
    out: Annotated[Path, typer.Option(metavar="REPORT.html", help="Where to save the page.")],
    files: Recordings = None,
    participants: Annotated[
        Path | None,
        typer.Option(metavar="TABLE.csv", help="A table of each person's group, and their scores on other tests."),
    ] = None,
    evaluations: Annotated[
        list[Path] | None,
        typer.Option(
            "--evaluation", metavar="FOLDER", help="Include a folder made by `evaluate --plots`. May be repeated."
        ),
    ] = None,
    plots: Annotated[
        Path | None, typer.Option(metavar="FOLDER", help="Also save each figure and table in this new folder.")
    ] = None,
    pipeline: Afresh = None,
    phases: PhaseTable = None,
    assignments: Assignments = None,
    rate_hz: Rate = None,
    choices: ChannelChoices = None,
    jobs: Jobs = None,
    scheduler: Scheduler = None,
    study: StudyName = None,
) -> None:
    """Make one page of figures and tables, for a recording or a cohort."""
    from affectloop.analysis.study import report as reporting
    from affectloop.analysis.study.digest import Request
    from affectloop.analysis.study.evaluation_section import add_evaluation
    from affectloop.analysis.study.page import Page
    from affectloop.analysis.study.people import People, read_people
    from affectloop.fileio.storage import refuse_existing, refuse_filled, write_new

    refuse_existing(out)
    if plots:
        refuse_filled(plots)
    for folder in evaluations or ():
        add_evaluation(Page("", []), folder)  # so that a wrong folder is refused before the long part
    people = read_people(participants) if participants else People({}, {})
    request = Request(pipeline, settings_from(assignments), rate_hz, channels_from(choices))
    with batch_runner(jobs, scheduler) as runner:
        sittings: dict[Path, RecordedSitting] = {}
        unreadable: dict[Path, str] = {}
        if files or not evaluations:  # a report may be of evaluations alone
            sittings, unreadable = load(runner, files or [], request, phases, study)
        page = reporting.report(list(sittings.values()), unreadable, people, evaluations or [], bool(plots))
        write_new(out, page.html)
        if plots:
            for name, content in page.files.items():
                write_new(plots / name, content)
        _log.info("Saved as %s.", out)


def export(
    out: Annotated[Path, typer.Option(metavar="FOLDER", help="A new folder to write into.")],
    files: Recordings = None,
    form: Annotated[str, typer.Option("--format", metavar="csv|bids", help="Tidy tables, or a BIDS dataset.")] = "csv",
    signals: Annotated[bool, typer.Option(help="Whether a csv export also holds every sample.")] = True,
    pipeline: Afresh = None,
    phases: PhaseTable = None,
    assignments: Assignments = None,
    rate_hz: Rate = None,
    choices: ChannelChoices = None,
    jobs: Jobs = None,
    scheduler: Scheduler = None,
    study: StudyName = None,
    author: Annotated[
        list[str] | None, typer.Option(metavar="NAME", help="An author of a BIDS dataset. May be repeated.")
    ] = None,
) -> None:
    """Write recordings as tidy CSV tables, or as a BIDS dataset."""
    from affectloop.analysis.study import export as exporting
    from affectloop.analysis.study.digest import Request
    from affectloop.cli.printing import progress_bar
    from affectloop.fileio.storage import refuse_filled

    if form.lower() not in ("csv", "bids"):
        raise InputError(f"--format is '{form}', but should be csv or bids.")
    refuse_filled(out)
    request = Request(
        pipeline, settings_from(assignments), rate_hz, channels_from(choices), needs_readings=False, tries_readings=True
    )
    with batch_runner(jobs, scheduler) as runner:
        sittings, _ = load(runner, files or [], request, phases, study)
        with progress_bar("Writing", lambda: runner.share_done):
            exporting.export(
                runner, sittings, request, out, as_bids=form.lower() == "bids", signals=signals, authors=author or ()
            )
        if any(sitting.readings for sitting in sittings.values()):
            _log.info("Saved in %s.", out)
        else:
            _log.warning("%s holds no readings. Choose a method with --pipeline, or a signal with --channel.", out)


def import_pagan(
    log: Annotated[Path, typer.Argument(metavar="LOG.csv", help="The log that PAGAN lets you download.")],
    recording: Annotated[Path, typer.Argument(metavar="RECORDING", help="The recording that the video shows.")],
    offset_s: Annotated[
        float | None,
        typer.Option("--offset", metavar="S", help="Seconds from the recording's first sample to the video's start."),
    ] = None,
    marker: Annotated[
        str | None,
        typer.Option(metavar="TEXT", help="In place of --offset: a marker in the recording that the video shows."),
    ] = None,
    at_s: Annotated[
        float, typer.Option("--at", metavar="S", help="How many seconds into the video that marker is shown.")
    ] = 0.0,
    participant: Annotated[
        str | None, typer.Option(metavar="NAME", help="Their name in the log. By default, whoever the recording names.")
    ] = None,
    video: Annotated[
        str | None, typer.Option(metavar="NAME", help="Which video to take, if they annotated several.")
    ] = None,
) -> None:
    """Take a recording's annotation from a PAGAN log."""
    from affectloop.analysis.study.pagan import read_pagan
    from affectloop.devices.files import open_file
    from affectloop.selfreport.annotations import Annotation
    from affectloop.settings import parse

    if (offset_s is None) == (marker is None):
        raise InputError("Say where the video lies in the recording: give either --offset, or --marker with --at.")
    file = open_file(recording)
    if marker is not None:
        offset_s = _time_of_marker_s(file, marker) - at_s
    person = file.person or recording.stem
    trace = read_pagan(log, participant or person, video)
    content = {"recording": recording.name, "participant": person, "offset_s": offset_s, **trace._asdict()}
    annotation = parse(Annotation, content, "--offset")
    saved_at = annotation.save_for(recording)
    _log.info("Saved %d s as %s.", len(trace.values) - 1, saved_at)


def _time_of_marker_s(file: "SignalFile", marker: str) -> float:
    landmarks = file.landmarks()
    times_s = [time_s for time_s, text in landmarks if text == marker]
    if len(times_s) == 1:
        return times_s[0]
    remedy = "Use --offset."
    if landmarks and not times_s:
        remedy = suggest(marker, {text for _, text in landmarks})
    raise InputError(f"{file.path}: has the marker '{marker}' {len(times_s)} times, not once. {remedy}")


def forget(
    participant: Annotated[str, typer.Argument(metavar="PARTICIPANT", help="Their name, in any letter case.")],
    data_dir: Annotated[Path, typer.Option(metavar="FOLDER", help="The data folder to remove them from.")] = Path(
        "affectloop-data"
    ),
    yes: Annotated[bool, typer.Option("--yes", help="Do not ask for confirmation.")] = False,
    also: Annotated[
        list[Path] | None,
        typer.Option(metavar="FOLDER", help="A folder that 'Save elsewhere' made, and that was not moved back."),
    ] = None,
) -> None:
    """Remove everything that a data folder holds about one participant."""
    from affectloop.analysis.study.erasure import erase, holdings, left_to_check

    participant = participant.strip()
    found = holdings(data_dir, participant, also or ()) if participant else []
    if not found:
        raise InputError(f"{data_dir.absolute()}: holds nothing of '{participant}'. Check the name, and --data-dir.")
    for path, remark in found:
        print(f"{path}  ({remark})" if remark else path, flush=True)
    if not yes:
        _confirm_removal(participant, len(found))
    erase(found)
    for path, remark in left_to_check(data_dir, participant, also or ()):
        _log.warning("Not removed: %s (%s).", path, remark)
    _log.info("Removed. Look yourself for exports, reports and videos that you saved elsewhere, and for backups.")


def _confirm_removal(participant: str, file_count: int) -> None:
    question = f"To remove these {file_count} files for good, type the participant's name: "
    print(question, end="", file=sys.stderr, flush=True)
    typed = sys.stdin.readline().strip()
    if typed.casefold() != participant.casefold():
        raise InputError("That is not the name, so nothing was removed. In a script, add --yes.")


def load(
    runner: "BatchRunner", files: list[Path], request: "Request", phases: Path | None, study: str | None
) -> tuple[dict[Path, "RecordedSitting"], dict[Path, str]]:
    """Read the recordings with a progress bar. Give those that could be read, and why the others could not."""
    from affectloop import pipelines
    from affectloop.analysis.phases import read_study_phases
    from affectloop.analysis.study.recorded_sitting import load_sittings
    from affectloop.analysis.study.selection import note_unblinding, recordings_of_study, with_consent
    from affectloop.cli.printing import compile_notice, progress_bar
    from affectloop.devices.files import files_in

    paths = files_in(files)
    if not paths:
        raise InputError("No recording is given. Name files, or a folder such as affectloop-data.")
    if request.pipeline or request.settings:
        with compile_notice():
            pipelines.create(request.pipeline or "stress", request.settings)  # a wrong setting is reported once
    listed_phases = read_study_phases(phases, paths) if phases else {}
    if study is not None:
        paths = recordings_of_study(paths, study)
    with progress_bar("Reading", lambda: runner.share_done):
        sittings, unreadable = load_sittings(runner, paths, request, listed_phases)
    if not sittings:
        raise InputError("No file could be read, so nothing was written. See the reasons above.")
    sittings = with_consent(sittings)
    if not sittings:
        raise InputError("Nobody in these recordings has agreed to take part, so nothing was written.")
    note_unblinding(sittings)
    sources = {sitting.enrolment["study"] if sitting.enrolment else "no plan" for sitting in sittings.values()}
    if len(sources) > 1:
        _log.warning("These recordings are of: %s. To take one study alone, add --study.", ", ".join(sorted(sources)))
    return sittings, unreadable
