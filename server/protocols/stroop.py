"""The Stroop task's colours and its order of trials."""

import itertools
import random
from typing import Literal, NamedTuple, TypeAlias

Palette: TypeAlias = Literal["standard", "colour-blind"]

# For a near-black page. The second set differs in lightness as well as hue.
PALETTES: dict[Palette, dict[str, str]] = {
    "standard": {"red": "#ff4040", "green": "#2ecc55", "blue": "#3d8bff"},
    "colour-blind": {"red": "#e0431a", "yellow": "#f5e642", "blue": "#4aa8ff"},
}
FIXATION_S = 0.3


class Trial(NamedTuple):
    word: str
    ink: str


def trials(congruent: int, incongruent: int, palette: Palette, seed: int) -> list[Trial]:
    """In random order, with every pairing as near equally often as the counts allow."""
    colours = list(PALETTES[palette])
    same = itertools.cycle(Trial(colour, colour) for colour in colours)
    different = itertools.cycle(Trial(colours[(i + step) % 3], colours[i]) for step in (1, 2) for i in range(3))
    block = [*itertools.islice(same, congruent), *itertools.islice(different, incongruent)]
    random.Random(seed).shuffle(block)
    return block


class Block:
    """One run of trials: which is showing, and what was answered."""

    def __init__(self, order: list[Trial]) -> None:
        self.number = 0
        self.answer: tuple[str, float] | None = None  # the colour, and the reaction time in milliseconds
        self._order = order
        self._shown_s = 0.0

    @property
    def is_over(self) -> bool:
        return self.number >= len(self._order)

    def show(self, now_s: float) -> Trial:
        """The trial whose word appears now."""
        self._shown_s = now_s
        return self._order[self.number]

    def finish_trial(self) -> dict[str, object]:
        """Move on to the next trial, and give what is recorded of this one."""
        word, ink = self._order[self.number]
        colour, reaction_ms = self.answer or (None, 0.0)
        self.number += 1
        self.answer = None
        outcome = {"congruent": word == ink, "correct": colour == ink, "reaction_ms": round(reaction_ms, 1)}
        return {**outcome, "word": word, "ink": ink, "answer": colour, "shown_s": self._shown_s}
