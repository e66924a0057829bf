"""Protocol and language files."""

from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Literal, Self, TypeVar

from pydantic import Field, model_validator

from affectloop import configs
from affectloop.errors import InputError
from affectloop.settings import Number, Settings, parse, read_toml

FileT = TypeVar("FileT", bound=Settings)


class _Phase(Settings):
    name: str = Field(pattern=r"^[a-z][a-z0-9_-]{0,39}$")
    instruction: str | None = None  # a key in the language's [instructions]: shown until the participant goes on

    @model_validator(mode="after")
    def _is_not_reserved(self) -> Self:
        if self.name in ("start", "end", "abort"):
            raise ValueError("start, end and abort are reserved; give the phase another name")
        return self


class TimedPhase(_Phase):
    kind: Literal["rest", "break", "baseline", "fixation", "grey", "breathing"]
    duration_s: Number = Field(gt=0, le=3600)


class StroopPhase(_Phase):
    kind: Literal["stroop"]
    congruent: int = Field(0, ge=0, le=1000)
    incongruent: int = Field(0, ge=0, le=1000)
    # Every trial lasts this long however quick the answer, so a block's length is known.
    trial_s: Number = Field(1.8, ge=0.8, le=10)
    feedback: bool = False

    @property
    def duration_s(self) -> float:
        return (self.congruent + self.incongruent) * self.trial_s


class PlayPhase(_Phase):
    kind: Literal["play"]
    duration_s: Number = Field(gt=0, le=7200)
    game_ends_it: bool = False  # sooner, with /round or /trial 0


class ClipPhase(_Phase):
    kind: Literal["clip"]
    file: str | None = None  # from the data folder; by default the trial's clip
    duration_s: Number | None = Field(None, gt=0, le=7200)  # by default to its end


class QuestionnairePhase(_Phase):
    kind: Literal["questionnaire"]
    questionnaire: str = Field(pattern=r"^[a-z0-9_-]{1,40}$")

    @property
    def duration_s(self) -> None:
        return None


_AnyPhase = TimedPhase | StroopPhase | PlayPhase | ClipPhase | QuestionnairePhase
Phase = Annotated[_AnyPhase, Field(discriminator="kind")]


class StopRule(Settings):
    """Giakoumis et al.'s: enough trials, and the top boredom rating several times in a row."""

    least_trials: int = Field(10, ge=1)
    in_a_row: int = Field(2, ge=1)
    boredom: Number = 5

    def is_met(self, ratings: Sequence[float]) -> bool:
        run = self.in_a_row
        was_bored = any(min(ratings[at : at + run]) >= self.boredom for at in range(len(ratings) - run + 1))
        return was_bored and len(ratings) >= self.least_trials


class Trials(Settings):
    name: str = "trials"
    kind: Literal["trials"]
    steps: list[Phase] = Field(min_length=1, max_length=20)
    count: int | None = Field(None, ge=1, le=200)  # by default one for each clip
    clips: str | None = None  # a folder in the data folder
    stop: StopRule | None = None

    @property
    def duration_s(self) -> float:
        return (self.count or 1) * sum(step.duration_s or 0 for step in self.steps)


class ProtocolDefinition(Settings):
    format_version: Literal[1] = 1
    title: str
    note: str = ""
    published: bool = False  # whether it is a paper's protocol, unchanged
    needs: list[list[str]] = Field(default=[])  # the console offers it if one signal of each list is there
    phases: list[Annotated[_AnyPhase | Trials, Field(discriminator="kind")]] = Field(min_length=1, max_length=200)

    @property
    def duration_s(self) -> float:
        return sum(phase.duration_s or 0 for phase in self.phases)

    @property
    def calibrates(self) -> bool:
        kinds = {phase.kind for phase in self.phases}
        return "stroop" in kinds or kinds <= {"rest", "break"}

    @property
    def has_fixed_length(self) -> bool:
        parts = [part for phase in self.phases for part in (phase.steps if isinstance(phase, Trials) else [phase])]
        return not any(part.kind == "clip" or getattr(part, "game_ends_it", False) for part in parts)


class Colours(Settings):
    red: str
    green: str
    blue: str
    yellow: str


class Screens(Settings):
    waiting: str
    go_on: str
    rest: str
    pause: str
    right: str
    wrong: str
    finished: str
    stopped: str
    full_screen: str
    reconnecting: str
    play: str = "Please play."
    confirm: str = "Confirm"


class Wording(Settings):
    """A questionnaire's words. `ends` name a scale's ends, for all items or for each; `anchors` name each point."""

    prompt: str = ""
    items: list[str]
    ends: list[tuple[str, str]] = Field([])
    anchors: list[str] = Field([])


class Language(Settings):
    format_version: Literal[1] = 1
    name: str
    colours: Colours
    screens: Screens
    instructions: dict[str, str]
    questionnaires: dict[str, Wording] = Field({})


def available(model: type[FileT], kind: str, data_dir: Path) -> tuple[dict[str, FileT], list[str]]:
    """The shipped files of a kind and those in the data folder, and what is wrong with the rest."""
    found, problems = {}, []
    for name, path in (configs.shipped(kind) | {p.stem: p for p in sorted((data_dir / kind).glob("*.toml"))}).items():
        try:
            found[name] = parse(model, read_toml(path), str(path))
        except InputError as error:
            problems.append(str(error))
    return found, problems
