"""Scoring keys. An item's wording is kept apart, since most of it is under copyright."""

import math
from collections.abc import Sequence
from typing import Literal, Self

from pydantic import Field, model_validator

from affectloop import configs
from affectloop.errors import InputError
from affectloop.settings import Settings, parse, read_toml

NOT_A_DIAGNOSIS = "The risk class is a research index, not a diagnosis."


class Key(Settings):
    format_version: Literal[1] = 1
    title: str
    items: int = Field(ge=1, le=200)
    lowest: int
    highest: int
    continuous: bool = False  # a slider, not points
    combine: Literal["mean", "sum"] = "mean"
    components: dict[str, list[int]] = Field(min_length=1)  # each one's items, from 1

    @model_validator(mode="after")
    def _is_whole(self) -> Self:
        if not 0 < self.highest - self.lowest <= 10:
            raise ValueError("highest should be 1 to 10 above lowest")
        if not all(items and min(items) >= 1 and max(items) <= self.items for items in self.components.values()):
            raise ValueError(f"each component should list items from 1 to {self.items}")
        return self

    def accepts(self, answer: float) -> bool:
        return self.lowest <= answer <= self.highest and (self.continuous or answer == round(answer))

    def score(self, answers: Sequence[float]) -> dict[str, float | None]:
        """A component with an unanswered item, which is NaN, is unknown."""
        if len(answers) != self.items:
            raise InputError(f"{self.title} has {self.items} items, but {len(answers)} answers are given.")
        for number, answer in enumerate(answers, 1):
            if not (math.isnan(answer) or self.accepts(answer)):
                raise InputError(
                    f"item {number} is {answer:g}, but {self.title} is answered from {self.lowest} to {self.highest}."
                )
        sums = {name: sum(answers[item - 1] for item in items) for name, items in self.components.items()}
        divisors = {name: len(items) if self.combine == "mean" else 1 for name, items in self.components.items()}
        return {name: None if math.isnan(total) else round(total / divisors[name], 6) for name, total in sums.items()}


def load_key(name_or_path: str) -> Key:
    path = configs.locate("questionnaires", name_or_path)
    return parse(Key, read_toml(path), str(path))
