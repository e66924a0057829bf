"""The order in which a batch of an EmotiBit's chunks goes to the pipelines."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from affectloop.messages import Chunk, Event

_WHOLE_UP_TO_S = 1.0
_PIECE_S = 0.5


def in_step(items: Sequence[Chunk | Event]) -> Sequence[Chunk | Event]:
    """The same samples and events, with no signal far ahead of another, however much time the batch spans.

    The pulse comes after the other signals of its time, since it is what completes a window.
    """
    if len(items) < 2:
        return items
    chunks = sorted((item for item in items if isinstance(item, Chunk)), key=lambda chunk: chunk.signal == "ppg")
    events = [item for item in items if isinstance(item, Event)]
    if any(chunk.times_s[-1] - chunk.times_s[0] > _WHOLE_UP_TO_S for chunk in chunks):
        pieces = [piece for chunk in chunks for piece in _pieces_of(chunk)]
        chunks = sorted(pieces, key=lambda piece: piece.times_s[0] // _PIECE_S)
    return [*chunks, *events]


def _pieces_of(chunk: Chunk) -> list[Chunk]:
    cuts = np.flatnonzero(np.diff(chunk.times_s // _PIECE_S)) + 1
    return [chunk[first:end] for first, end in pairwise([0, *cuts.tolist(), len(chunk)])]
