"""The `lsl` device: any numeric Lab Streaming Layer stream."""

import itertools
import math
import threading
from typing import Any, Self

import numpy as np
from pydantic import model_validator

from affectloop.clock import Clock
from affectloop.devices.simulation.scenario import Scenario, widened
from affectloop.devices.stream import ChannelMapping, ThreadedDevice
from affectloop.devices.timing.stream_clock import packet_bounds
from affectloop.errors import InputError
from affectloop.settings import Settings

_POLL_S = 0.03
_SEARCH_S = 1.2  # liblsl asks known peers only after its multicast round
_BUFFER_S = 10  # liblsl's own six minutes would let a delay build up unseen
_LEAST_BUFFERED_SAMPLES = 20_000
_MOST_SAMPLES_A_PULL = 4096


class StreamChoice(Settings):
    stream: str | None = None  # its name
    stream_type: str | None = None
    source_id: str | None = None
    hostname: str | None = None  # of the computer that sends it

    @property
    def wanted(self) -> dict[str, str]:
        fields = {"name": self.stream, "type": self.stream_type, "source_id": self.source_id, "hostname": self.hostname}
        return {field: value for field, value in fields.items() if value is not None}


class LslDeviceSettings(StreamChoice, ChannelMapping):
    @model_validator(mode="after")
    def _names_a_stream(self) -> Self:
        if not self.wanted:
            raise ValueError("say which stream, with `stream` (its name), `stream_type` or `source_id`")
        return self


class LslDevice(ThreadedDevice[LslDeviceSettings]):
    settings_model = LslDeviceSettings

    def __init__(self, settings: LslDeviceSettings, clock: Clock, simulated_channels: int | None = None) -> None:
        super().__init__(settings, clock)
        self._simulated_channels = simulated_channels

    @property
    def advice(self) -> str:
        return f"No samples from {self._description}. Start it, and check the name and the firewall."

    @property
    def _description(self) -> str:
        return "the LSL stream with " + " and ".join(f"{key} '{value}'" for key, value in self.settings.wanted.items())

    async def open(self) -> None:
        self.settings.source_unit()
        _pylsl()

    def acquire(self, stop: threading.Event) -> None:
        pylsl = _pylsl()
        while not stop.is_set():
            found = [info for info in pylsl.resolve_streams(_SEARCH_S) if self._matches(info)]
            # Some programs give every sensor the same source id, so the computer counts too.
            if len({(info.source_id() or info.uid(), info.name(), info.hostname()) for info in found}) > 1:
                # Picking one might put another person's signal into this recording.
                choices = ", ".join(sorted(f"'{i.source_id()}' ({i.name()} on {i.hostname()})" for i in found))
                raise InputError(
                    f"Several streams match {self._description}: {choices}. Choose one with `source_id` or `hostname`."
                )
            if found:
                newest = max(found, key=lambda info: info.created_at())
                inlet = pylsl.StreamInlet(newest, _buffer_s(newest.nominal_srate()), recover=False)
                try:
                    self._read(pylsl, inlet, stop)
                except (pylsl.util.LostError, pylsl.util.TimeoutError):
                    raise InputError(f"Lost {self._description}. It is taken up again when it returns.") from None
                finally:
                    inlet.close_stream()

    async def simulate(self, scenario: Scenario) -> None:
        settings, pylsl, outlet = self.settings, _pylsl(), None
        name, kind = settings.stream or settings.signal, settings.stream_type or settings.signal.upper()
        rate_hz = settings.rate_hz or scenario.usual_rate_hz(settings.signal)
        numbers = [channel for channel in settings.channels or () if isinstance(channel, int)]
        async for chunks in scenario.played({settings.signal: rate_hz}, 0.05, self.clock):
            for chunk in chunks:
                count = self._simulated_channels or max([chunk.samples.shape[1], *numbers])
                if not outlet:
                    source_id = settings.source_id or f"simulated-{name}"
                    outlet = pylsl.StreamOutlet(pylsl.StreamInfo(name, kind, count, rate_hz, "double64", source_id))
                outlet.push_chunk(settings.from_ours(widened(chunk, count)).tolist())

    def _matches(self, info: Any) -> bool:
        return all(getattr(info, field)() == value for field, value in self.settings.wanted.items())

    def _read(self, pylsl: Any, inlet: Any, stop: threading.Event) -> None:
        settings, info = self.settings, inlet.info(timeout=2)
        if info.channel_format() == pylsl.cf_string:
            raise InputError(f"Text comes from {self._description}. Choose a stream of numbers.")
        labels, units = _described(info, "label"), _described(info, "unit")
        columns = settings.columns(labels, f"T{self._description[1:]}")
        source_units = [settings.source_unit(units[column]) for column in columns]
        if None in source_units:
            unknown = units[columns[source_units.index(None)]]
            self.status.warning = (
                f"The stream gives {settings.signal} in '{unknown[:40]}', which is not a known unit, "
                "so it is taken as it stands. Set `unit` or `scale`."
            )
        names = [labels[column] for column in columns]
        timer = self.timer(settings.signal, settings.rate_hz or info.nominal_srate(), names if all(names) else ())
        correction_s = _time_correction_s(pylsl, inlet, within_s=2.0)
        inlet.open_stream(timeout=2)
        while not stop.wait(_POLL_S):
            if correction_s is not None:
                correction_s = _time_correction_s(pylsl, inlet, within_s=0.0) or correction_s
            to_our_clock_s = (correction_s or 0.0) + self.clock.now() - pylsl.local_clock()
            while len((pulled := inlet.pull_chunk(max_samples=_MOST_SAMPLES_A_PULL))[1]):
                rows = np.asarray(pulled[0], dtype=float)[:, columns]
                for at, unit in enumerate(source_units):
                    rows[:, at] = settings.to_ours(rows[:, at], unit)
                stamps_s = np.asarray(pulled[1]) + to_our_clock_s
                # Some sources stamp with a clock of their own, and then arrival is all there is to go by.
                if correction_s is None or not -1 < self.clock.now() - stamps_s[-1] < 2 * _BUFFER_S:
                    stamps_s += self.clock.now() - stamps_s[-1]
                for first, end in itertools.pairwise(packet_bounds(stamps_s)):
                    self.deliver(timer, rows[first:end], float(stamps_s[end - 1]))


def _buffer_s(declared_hz: float) -> int:
    """liblsl sizes its buffer by the declared rate, which may be far too low, or by 100 Hz if there is none."""
    return math.ceil(max(_BUFFER_S, _LEAST_BUFFERED_SAMPLES / max(declared_hz or 100, 1)))


def _time_correction_s(pylsl: Any, inlet: Any, within_s: float) -> float | None:
    """None if the clocks cannot be compared. That takes UDP, which a firewall may block while samples come by TCP."""
    try:
        return float(inlet.time_correction(timeout=within_s))
    except pylsl.util.TimeoutError:
        return None


def _described(info: Any, field: str) -> list[str]:
    channel, values = info.desc().child("channels").child("channel"), []
    for _ in range(info.channel_count()):
        values.append(channel.child_value(field))
        channel = channel.next_sibling()
    return values


def _pylsl() -> Any:
    try:
        import pylsl
    except RuntimeError as error:
        raise InputError(f"liblsl could not be loaded ({error}). Reinstall pylsl.") from None
    return pylsl
