"""Whether a held-out score beats chance, by shuffling the labels at the level at which they vary."""

import itertools
import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from affectloop.pipelines.learned.steps import Indices

Labels = NDArray[np.str_]

_REFITS = 39
_FEW_LABELLINGS = 126  # as nine people with one label each have at most
_QUICK_SHUFFLES = 1999
_CLEARLY_BETTER_P, _CLEARLY_NOT_P = 0.005, 0.25
_ENOUGH_AS_GOOD = 7  # after so many shuffles that score as well, more could not make p small
_TIE = 1e-9


class PermutationTest(NamedTuple):
    p_value: float
    method: str


def labels_are_personal(classes: Labels, people: Labels) -> bool:
    """Whether there are several people, each with one class throughout."""
    count = len(np.unique(people))
    return count > 1 and len(set(zip(people.tolist(), classes.tolist(), strict=True))) == count


def balanced_accuracy(true: Labels, said: Labels) -> float:
    """The mean, over the classes, of the share that was recognised."""
    return float(np.mean([np.mean(said[true == name] == name) for name in np.unique(true)]))


def permutation_test(
    true: Labels, said: Labels, people: Labels, trials: Indices, predict: Callable[[Labels], Labels], seed: int
) -> PermutationTest:
    """Each array has one value a row. `predict` runs the whole held-out evaluation again with other labels.

    That is slow, so shuffles are first scored against the predictions at hand. Each label also taught the other folds,
    which can double the score's variance, so that spread is widened. Only a close call is then fitted again.
    """
    is_personal = labels_are_personal(true, people)
    _, firsts, unit_of_row = np.unique(people if is_personal else trials, return_index=True, return_inverse=True)
    names, class_of_unit = np.unique(true[firsts], return_inverse=True)
    blocks = np.zeros(len(firsts), np.intp) if is_personal else np.unique(people[firsts], return_inverse=True)[1]
    level = "between people" if is_personal else "among each person's trials"
    chance = np.random.default_rng(seed)
    observed = balanced_accuracy(true, said)

    said_counts = np.column_stack([np.bincount(unit_of_row, said == name) for name in names])
    sizes = np.bincount(unit_of_row)
    scores = []
    for labels in itertools.islice(_shuffles(class_of_unit, blocks, chance), _QUICK_SHUFFLES):
        hits = np.bincount(labels, said_counts[np.arange(len(labels)), labels])
        scores.append(np.mean(hits / np.bincount(labels, sizes)))
    widened = np.mean(scores) + np.sqrt(2) * (np.array(scores) - np.mean(scores))
    quick_p = (1 + int(np.sum(widened >= observed - _TIE))) / (1 + _QUICK_SHUFFLES)
    if not _CLEARLY_BETTER_P < quick_p <= _CLEARLY_NOT_P:
        return PermutationTest(quick_p, f"labels shuffled {level}")

    as_good = done = 0
    for labels in _other_labellings(class_of_unit, blocks, chance):
        shuffled = names[labels][unit_of_row]
        if balanced_accuracy(shuffled, predict(shuffled)) >= observed - _TIE:
            as_good += 1
        done += 1
        if as_good == _ENOUGH_AS_GOOD:
            break
    return PermutationTest((1 + as_good) / (1 + done), f"labels shuffled {level}, and fitted again {done} times")


def _other_labellings(labels: Indices, blocks: Indices, chance: np.random.Generator) -> Iterator[Indices]:
    """Shuffles that differ from the labels and from each other: all of them if they are few, which makes p exact."""
    possible = 1
    for block in np.unique(blocks):
        counts = np.bincount(labels[blocks == block]).tolist()
        possible *= math.factorial(sum(counts)) // math.prod(map(math.factorial, counts))
    wanted = possible - 1 if possible <= _FEW_LABELLINGS else _REFITS
    seen, shuffles = {labels.tobytes()}, _shuffles(labels, blocks, chance)
    while len(seen) <= wanted:
        shuffled = next(shuffles)
        if shuffled.tobytes() not in seen:
            seen.add(shuffled.tobytes())
            yield shuffled


def _shuffles(labels: Indices, blocks: Indices, chance: np.random.Generator) -> Iterator[Indices]:
    """Endless shuffles in which each label stays within its block."""
    by_block = np.argsort(blocks, kind="stable")
    while True:
        shuffled = np.empty_like(labels)
        shuffled[by_block] = labels[np.argsort(blocks + chance.random(len(labels)))]
        yield shuffled
