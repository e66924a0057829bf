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
