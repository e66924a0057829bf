"""What games hear of a sitting's pipelines."""

from collections.abc import Sequence
from statistics import fmean

from affectloop.pipelines.combine import combined_facts
from affectloop.pipelines.learned.learner import Learner
from affectloop.server.live.guarded_pipeline import GuardedPipeline
from affectloop.state import Fact


def measured_facts(pipelines: Sequence[GuardedPipeline]) -> dict[str, Fact]:
    """The readings that stand and, over them, what a pipeline knows that is newer."""
    qualities = [own.reading.quality for own in pipelines if own.reading]
    facts: dict[str, Fact] = {"quality": fmean(qualities) if qualities else 0.0}
    newer = [own.current_facts() for own in pipelines]  # first, since a failure here drops the reading
    facts |= combined_facts((own.pipeline, own.reading) for own in pipelines)
    for own_facts in newer:
        facts |= own_facts
    return facts


def addresses_of(pipelines: Sequence[GuardedPipeline]) -> set[str]:
    """Those for which any of the pipelines can give a value."""
    return {measure.address for own in pipelines for measure in own.pipeline.measures if measure.address}


def can_play_by(pipelines: Sequence[GuardedPipeline]) -> bool:
    """Whether no pipeline lacks its threshold or model, or else at least one has been given its own."""
    if all(own.pipeline.calibrated for own in pipelines):
        return True
    for own in pipelines:
        if own.name == "stress" and own.pipeline.calibrated:
            return True
        if isinstance(own.pipeline, Learner) and own.pipeline.model:
            return True
    return False
