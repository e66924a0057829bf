"""One set of facts from several pipelines. Where more than one knows a number, their quality weighs them."""

from collections.abc import Iterable
from typing import Any

from affectloop.messages import Reading, Value
from affectloop.pipelines.affect import basis_of, quadrant_of
from affectloop.pipelines.base import Pipeline
from affectloop.state import NEUTRAL, Fact

_LEAST_WEIGHT = 1e-3


def combined_facts(standing: Iterable[tuple[Pipeline[Any], Reading | None]]) -> dict[str, Fact]:
    """What games hear of each pipeline's current reading, or of its lack of one."""
    facts: dict[str, Fact] = {}
    said: dict[str, list[tuple[float, Fact]]] = {}
    giving_way: dict[str, list[tuple[float, Fact]]] = {}
    for pipeline, reading in standing:
        for address, fact in pipeline.facts(reading).items():
            facts[address] = max(int(fact), int(facts.get(address, 0))) if address.endswith("valid") else fact
        if not reading:
            continue
        for measure in pipeline.measures:
            if measure.address and (value := reading.values.get(measure.key)) is not None:
                voices = giving_way if measure.gives_way else said
                voices.setdefault(measure.address, []).append((max(reading.quality, _LEAST_WEIGHT), value))
    known = {address: _weighed(own) for address, own in (giving_way | said).items()}

    bases: list[Value] = [basis for _, basis in said.get("affect/basis", [])]
    if "affect/arousal" in giving_way and "affect/arousal" not in said:
        bases.append("heuristic")
    if "affect/arousal" in facts:
        known["affect/basis"] = basis_of(set(bases)) or NEUTRAL["affect/basis"]
    if len(bases) > 1:
        quadrant = quadrant_of(known.get("affect/valence"), known.get("affect/arousal"))
        known["affect/quadrant"] = quadrant or NEUTRAL["affect/quadrant"]
    return facts | known


def _weighed(voices: list[tuple[float, Fact]]) -> Fact:
    if len(voices) > 1 and all(isinstance(value, float) for _, value in voices):
        return round(sum(weight * float(value) for weight, value in voices) / sum(weight for weight, _ in voices), 4)
    return max(voices, key=lambda voice: voice[0])[1]
