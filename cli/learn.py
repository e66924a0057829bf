"""Commands that learn from labelled recordings."""

import logging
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
from affectloop.errors import InputError

Files = Annotated[list[Path] | None, typer.Argument(metavar="FILE...", help="By default, those that --labels names.")]
PipelineName = Annotated[str, typer.Option("--pipeline", metavar="NAME", help="The method whose features to use.")]
Labels = Annotated[
    Path | None,
    typer.Option(metavar="LABELS.csv", help="A table file,start,end,valence…; by default, recorded ratings."),
]
Middle = Annotated[float | None, typer.Option(metavar="X", help="The middle of the table's rating scale.")]
Targets = Annotated[
    list[str] | None, typer.Option("--target", metavar="NAME", help="By default, all that have labels.")
]
Changes = Annotated[
    list[str] | None, typer.Option("--recipe", metavar="KEY=VALUE", help="Such as classifier=lda. May be repeated.")
]
Folds = Annotated[int | None, typer.Option(min=2, metavar="N", help="Hold people out in N groups, not one by one.")]
Only = Annotated[str | None, typer.Option(metavar="NAME", help="Learn only from this clip, phase or condition.")]
Form = Annotated[Format, typer.Option("--format")]

_log = logging.getLogger(__name__)


def train(
    pipeline: PipelineName,
    out: Annotated[Path, typer.Option(metavar="MODEL.npz", help="Where to save the model.")],
    files: Files = None,
    labels: Labels = None,
    middle: Middle = None,
    targets: Targets = None,
    changes: Changes = None,
    folds: Folds = None,
    only: Only = None,
    assignments: Assignments = None,
    rate_hz: Rate = None,
    choices: ChannelChoices = None,
    form: Form = Format.TABLE,
    jobs: Jobs = None,
    scheduler: Scheduler = None,
) -> None:
    """Train a model on labelled recordings, and score it on people or trials held out."""
    from affectloop.analysis.learning import training
    from affectloop.cli.training_job import TrainingJob
    from affectloop.fileio.storage import refuse_existing

    refuse_existing(out)
    with batch_runner(jobs, scheduler) as runner:
        job = TrainingJob(pipeline, settings_from(assignments), settings_from(changes, "--recipe"), form, runner)
        examples = job.read(files or [], labels, middle, rate_hz, channels_from(choices), only)
        scores = {name: job.score(examples, name, False, folds) for name in job.targets(examples, targets or [])}
        training.train(examples, job.recipe, scores).save(out)
        _log.info("Saved as %s. Use it with --model, or as `model` in the pipeline's settings.", out)


def evaluate(
    pipeline: PipelineName,
    files: Files = None,
    protocol: Annotated[str, typer.Option(metavar="held-out|paper", help="With paper, both are given.")] = "held-out",
    plots: Annotated[
        Path | None, typer.Option(metavar="FOLDER", help="Save pictures and tables in this new folder.")
    ] = None,
    layout: Annotated[Path | None, typer.Option(metavar="FILE", help="The leads' places, for torso maps.")] = None,
    curve: Annotated[bool, typer.Option("--curve", help="Also score each number of features, from 1 to 60.")] = False,
    labels: Labels = None,
    middle: Middle = None,
    targets: Targets = None,
    changes: Changes = None,
    folds: Folds = None,
    only: Only = None,
    assignments: Assignments = None,
    rate_hz: Rate = None,
    choices: ChannelChoices = None,
    form: Form = Format.TABLE,
    jobs: Jobs = None,
    scheduler: Scheduler = None,
) -> None:
    """Score a way of training on people or trials that it has not seen."""
    from affectloop.cli.training_job import TrainingJob
    from affectloop.devices.sensors.bsp.layout import read_layout
    from affectloop.fileio.storage import refuse_filled

    if protocol not in ("held-out", "paper"):
        raise InputError(f"--protocol is '{protocol}', but should be held-out or paper.")
    if plots:
        refuse_filled(plots)
    with batch_runner(jobs, scheduler) as runner:
        job = TrainingJob(pipeline, settings_from(assignments), settings_from(changes, "--recipe"), form, runner)
        if curve and (job.recipe.reduction not in ("mrmr", "pca") or job.recipe.choose):
            raise InputError("--curve varies `keep`, so it needs --recipe reduction=mrmr or pca, without choose.")
        places = read_layout(layout) if job.recipe.covariances else None
        examples = job.read(files or [], labels, middle, rate_hz, channels_from(choices), only)
        results = [
            job.score(examples, target, paper, folds)
            for target in job.targets(examples, targets or [])
            for paper in ((False, True) if protocol == "paper" else (False,))
        ]
        scored = dict.fromkeys(result["target"] for result in results)
        curves = {target: job.curve(examples, target, folds) for target in scored if curve}
        if plots:
            from affectloop.analysis.learning.findings import save_findings

            save_findings(plots, examples, job.recipe, results, places, curves)
            _log.info("The pictures and tables are in %s. `report --evaluation` takes that folder.", plots)
