"""Protocol and language files."""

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
    kind: Literal["rest", "break"]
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


Phase = Annotated[TimedPhase | StroopPhase, Field(discriminator="kind")]


class Protocol(Settings):
    format_version: Literal[1] = 1
    title: str
    note: str = ""
    published: bool = False  # whether it is a paper's protocol, unchanged
    phases: list[Phase] = Field(min_length=1, max_length=200)

    @property
    def duration_s(self) -> float:
        return sum(phase.duration_s for phase in self.phases)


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


class Language(Settings):
    format_version: Literal[1] = 1
    name: str
    colours: Colours
    screens: Screens
    instructions: dict[str, str]


def available(model: type[FileT], kind: str, data_dir: Path) -> tuple[dict[str, FileT], list[str]]:
    """The shipped files of a kind and those in the data folder, and what is wrong with the rest."""
    found, problems = {}, []
    for name, path in (configs.shipped(kind) | {p.stem: p for p in sorted((data_dir / kind).glob("*.toml"))}).items():
        try:
            found[name] = parse(model, read_toml(path), str(path))
        except InputError as error:
            problems.append(str(error))
    return found, problems
