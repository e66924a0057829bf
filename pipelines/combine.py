"""One set of facts from several pipelines. Where more than one knows a number, their quality weighs them."""

from collections.abc import Iterable
from typing import Any

from affectloop.messages import Reading, Value
from affectloop.pipelines.affect import basis_of, quadrant_of
from affectloop.pipelines.base import Pipeline
from affectloop.state import NEUTRAL, Fact

_LEAST_WEIGHT = 1e-3


def combined_facts(standing: Iterable[tuple[Pipeline[Any], Reading | None]]) -> dict[str, Fact]:
    facts: dict[str, Fact] = {}
    said: dict[str, list[tuple[float, Fact]]] = {}
    for pipeline, reading in standing:
        for address, fact in pipeline.facts(reading).items():
            facts[address] = max(int(fact), int(facts.get(address, 0))) if address.endswith("valid") else fact
        for measure in pipeline.measures if reading else ():
            if reading and measure.address and (value := reading.values.get(measure.key)) is not None:
                said.setdefault(measure.address, []).append((max(reading.quality, _LEAST_WEIGHT), value))
    known = {address: _weighed(voices) for address, voices in said.items()}
    if len(bases := said.get("affect/basis", [])) > 1:
        quadrant = quadrant_of(known.get("affect/valence"), known.get("affect/arousal"))
        names: set[Value] = {basis for _, basis in bases}
        known |= {"affect/quadrant": quadrant or NEUTRAL["affect/quadrant"], "affect/basis": str(basis_of(names))}
    return facts | known


def _weighed(voices: list[tuple[float, Fact]]) -> Fact:
    if len(voices) > 1 and all(isinstance(value, float) for _, value in voices):
        return round(sum(weight * float(value) for weight, value in voices) / sum(weight for weight, _ in voices), 4)
    return max(voices, key=lambda voice: voice[0])[1]
