"""Turns the steps of a plan into schedules that the protocol runner can run."""

from dataclasses import replace
from pathlib import Path

from affectloop import configs
from affectloop.errors import InputError, suggest
from affectloop.plans.plan import Plan
from affectloop.selfreport.questionnaires import load_key
from affectloop.server.protocols.definitions import (
    Language,
    PlayPhase,
    ProtocolDefinition,
    QuestionnairePhase,
    Wording,
    available,
)
from affectloop.server.protocols.schedule import Schedule
from affectloop.settings import parse


def questionnaires_in(data_dir: Path) -> dict[str, Path]:
    """Each scoring key, shipped or the lab's own, by name."""
    own = {path.stem: path for path in (data_dir / "questionnaires").glob("*.toml") if "." not in path.stem}
    return configs.shipped("questionnaires") | own


class TaskLibrary:
    """The protocols, questionnaires and language that a plan can name. Making one reads the disk."""

    def __init__(self, plan: Plan, data_dir: Path) -> None:
        self._plan, self._data_dir = plan, data_dir
        self._protocols, self._problems = available(ProtocolDefinition, "protocols", data_dir)
        self._questionnaires = questionnaires_in(data_dir)
        languages, problems = available(Language, "languages", data_dir)
        if plan.language not in languages:
            remedy = " ".join(problems) or suggest(plan.language, languages)
            raise InputError(f"There is no usable language '{plan.language}'. {remedy}")
        self.language = languages[plan.language]

    def task(self, name: str) -> Schedule:
        """A protocol or, failing that, a questionnaire."""
        if name in self._protocols:
            return self._schedule(name, self._protocols[name])
        if name not in self._questionnaires:
            broken = [problem for problem in self._problems if f"{name}.toml" in problem]
            remedy = " ".join(broken) or suggest(name, [*self._protocols, *self._questionnaires])
            raise InputError(f"There is no protocol or questionnaire '{name}'. {remedy}")
        return self.questionnaire(name)

    def questionnaire(self, name: str) -> Schedule:
        """One whose text is missing shows numbered items, to go with a printed copy."""
        if name not in self._questionnaires:
            raise InputError(f"There is no questionnaire '{name}'. {suggest(name, self._questionnaires)}")
        key = load_key(str(self._questionnaires[name]))
        content = {"name": "questionnaire", "kind": "questionnaire", "questionnaire": name}
        phase = parse(QuestionnairePhase, content, f"The questionnaire '{name}'")
        schedule = self._schedule(name, ProtocolDefinition(title=key.title, phases=[phase]))
        if not self.missing_text(name):
            return schedule
        numbered = Wording(
            prompt=key.title, items=[f"{number}." for number in range(1, key.items + 1)], ends=[], anchors=[]
        )
        return replace(schedule, language=self.language.model_copy(update={"questionnaires": {name: numbered}}))

    def play(self, duration_s: float) -> Schedule:
        phase = PlayPhase(name="play", kind="play", duration_s=duration_s)
        return self._schedule("play", ProtocolDefinition(title="Play", phases=[phase]))

    def missing_text(self, name: str) -> Path | None:
        """Where a questionnaire's items should be, if they are neither there nor shipped."""
        path = self._data_dir / "questionnaires" / f"{name}.{self._plan.language}.toml"
        if name not in self._questionnaires or name in self.language.questionnaires or path.is_file():
            return None
        return path

    def _schedule(self, name: str, protocol: ProtocolDefinition) -> Schedule:
        return Schedule(name, protocol, self._plan.language, self.language, self._plan.palette, False, self._data_dir)
