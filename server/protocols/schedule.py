"""A protocol made ready for one participant: its trials laid out, and its clips and questions found."""

import random
import secrets
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple, Self

from pydantic import Field

from affectloop import configs
from affectloop.errors import InputError, suggest
from affectloop.selfreport.questionnaires import Key, load_key
from affectloop.server.protocols.definitions import (
    ClipPhase,
    Language,
    Phase,
    ProtocolDefinition,
    QuestionnairePhase,
    StopRule,
    Trials,
    Wording,
)
from affectloop.server.protocols.stroop import Palette
from affectloop.settings import Settings, parse, read_toml

# What browsers play. Windows' registry cannot be trusted for these types.
CLIP_TYPES = {
    **{f".{name}": f"video/{name}" for name in ("mp4", "webm", "ogg")},
    ".m4v": "video/mp4",
    ".mp3": "audio/mpeg",
    ".wav": "audio/wav",
    ".m4a": "audio/mp4",
}
_SCHEDULE_FIELDS = ("name", "protocol", "language_code", "language", "palette", "sound", "seed")


class ScheduledStep(NamedTuple):
    """One phase as it will be run."""

    phase: Phase
    trial: int | None = None  # from 1
    clip: Path | None = None
    form: tuple[Key, Wording] | None = None
    stop: StopRule | None = None


@dataclass(frozen=True, slots=True)
class Schedule:
    """A protocol with the operator's choices for one run of it."""

    name: str
    protocol: ProtocolDefinition
    language_code: str
    language: Language
    palette: Palette
    sound: bool
    data_dir: Path = Path()
    seed: int = field(default_factory=lambda: secrets.randbits(31))  # for the order of the clips

    def steps(self) -> list[ScheduledStep]:
        """Raises InputError now for whatever would be missing later."""
        steps = [step for at, phase in enumerate(self.protocol.phases) for step in self._laid_out(phase, at)]
        for key in (step.phase.instruction for step in steps):
            if key and key not in self.language.instructions:
                raise InputError(
                    f"The language '{self.language_code}' has no instruction '{key}', "
                    f"which '{self.name}' needs. Add it under [instructions]."
                )
        return steps

    def _laid_out(self, phase: Phase | Trials, position: int) -> Iterator[ScheduledStep]:
        if not isinstance(phase, Trials):
            yield self._step(phase, None, None)
            return
        clips: Sequence[Path | None] = self._clips_in(phase.clips) if phase.clips else [None] * (phase.count or 1)
        if len(clips) < (phase.count or 0):
            raise InputError(f"{self.data_dir / str(phase.clips)}: '{self.name}' needs {phase.count} clips here.")
        chance = random.Random(f"{self.seed} {position}")
        order = chance.sample(clips, phase.count or len(clips))
        for trial, clip in enumerate(order, 1):
            # Nobody needs a break before leaving.
            is_last = trial == len(order) and phase is self.protocol.phases[-1] and phase.steps[-1].kind == "break"
            for own in phase.steps[: -1 if is_last else None]:
                yield self._step(own, trial, clip)._replace(stop=phase.stop)

    def _step(self, phase: Phase, trial: int | None, clip: Path | None) -> ScheduledStep:
        if isinstance(phase, QuestionnairePhase):
            return ScheduledStep(phase, trial, form=self._form(phase.questionnaire))
        if not isinstance(phase, ClipPhase):
            return ScheduledStep(phase, trial)
        clip = self.data_dir / phase.file if phase.file else clip
        if not (clip and clip.is_file() and clip.suffix.lower() in CLIP_TYPES):
            raise InputError(
                f"{clip or self.name}: the phase '{phase.name}' needs a `file` ({', '.join(CLIP_TYPES)}), "
                "or trials with `clips`."
            )
        return ScheduledStep(phase, trial, clip)

    def _clips_in(self, name: str) -> list[Path]:
        folder = self.data_dir / name
        clips = sorted(path for path in folder.glob("[!.]*") if path.suffix.lower() in CLIP_TYPES)
        if not clips:
            raise InputError(f"{folder.absolute()}: has no clips. Put files there: {', '.join(CLIP_TYPES)}.")
        return clips

    def _form(self, name: str) -> tuple[Key, Wording]:
        folder = self.data_dir / "questionnaires"
        own_key = folder / f"{name}.toml"
        if not (own_key.is_file() or name in configs.shipped("questionnaires")):
            raise InputError(f"There is no questionnaire '{name}'. {suggest(name, configs.shipped('questionnaires'))}")
        key, path = load_key(str(own_key) if own_key.is_file() else name), folder / f"{name}.{self.language_code}.toml"
        wording = (
            parse(Wording, read_toml(path), str(path)) if path.is_file() else self.language.questionnaires.get(name)
        )
        if not wording:
            raise InputError(f"{key.title} needs its items' text in {path.absolute()}. See docs/questionnaires.md.")
        points = key.highest - key.lowest + 1
        if (
            len(wording.items) != key.items
            or len(wording.ends) not in (0, 1, key.items)
            or len(wording.anchors) not in (0, points)
        ):
            raise InputError(
                f"{path}: should have {key.items} items and, if any, {points} anchors and 1 or {key.items} ends."
            )
        return key, wording


class SavedProtocol(Settings):
    """A schedule and how far it has come. It holds the protocol whole, since the file may change meanwhile."""

    name: str
    protocol: ProtocolDefinition
    language_code: str
    language: Language
    palette: Palette
    sound: bool
    seed: int
    reached: int = Field(ge=0)  # the position of the first step that is not finished
    boredom: list[float]

    @classmethod
    def of(cls, schedule: Schedule, reached: int, boredom: Sequence[float]) -> Self:
        shared = {name: getattr(schedule, name) for name in _SCHEDULE_FIELDS}
        return cls(**shared, reached=reached, boredom=list(boredom))

    def schedule(self, data_dir: Path) -> Schedule:
        return Schedule(**{name: getattr(self, name) for name in _SCHEDULE_FIELDS}, data_dir=data_dir)


def restart_point(steps: Sequence[ScheduledStep], at: int) -> int:
    """Where to go on after a stop at this position: at the start of its trial, unless only the break was left."""
    if at >= len(steps) or steps[at].phase.kind == "break":
        return at
    while at > 0 and steps[at].trial and steps[at - 1].trial == steps[at].trial:
        at -= 1
    return at
