"""The `procomp` device: a ProComp Infiniti encoder, through Thought Technology's COM library. Never run on hardware."""

import gc
import os
import threading
from typing import Any, Literal

from pydantic import Field

from affectloop.devices import extras
from affectloop.devices.stream import AnyTimer, RateHz, SignalName, ThreadedDevice, as_rows
from affectloop.errors import InputError
from affectloop.settings import Settings

_POLL_S, _LONGEST_PAUSE_MS, _AUTODETECT = 0.05, 1000, 1
_LETTERS = "ABCDEFGH"
# The library's numbers for sensors, and for the units that we ask of it.
_SIGNAL_OF_SENSOR = {4: "ppg", 5: "eda", 6: "ecg", 10: "resp", 17: "temperature"}
_UNIT_OF_SIGNAL = {"ecg": 12, "emg": 12, "eda": 16, "temperature": 5}

Letter = Literal["A", "B", "C", "D", "E", "F", "G", "H"]


class ProcompSettings(Settings):
    inputs: dict[Letter, SignalName] = Field(default_factory=dict)  # by default, each sensor says what it is
    rates_hz: dict[Letter, RateHz] = Field(default_factory=dict)  # by default, each channel is asked
    connection: str | None = None  # such as "USB:0"; by default the encoder is looked for
    type_library: str = "{EA85D9B2-B3F3-43F4-ADF5-256669A83D06}"
    type_library_version: tuple[int, int] = (2, 1)


class ProcompDevice(ThreadedDevice[ProcompSettings]):
    settings_model = ProcompSettings

    @property
    def advice(self) -> str:
        return "No samples from the ProComp. Switch it on, check the fibre and the TT-USB, and close BioGraph."

    @property
    def why_not_simulated(self) -> str:
        return (
            "A ProComp is read through its maker's driver, so there is no wire format to simulate. For the same "
            "signals, use `affectloop simulate procomp-lsl` with `affectloop run procomp-lsl`."
        )

    async def open(self) -> None:
        if os.name != "nt":
            raise InputError("The ProComp's library exists only on Windows. Elsewhere, take its signals over `lsl`.")
        extras.require("procomp")

    def acquire(self, stop: threading.Event) -> None:
        client = extras.require("procomp")
        import comtypes

        comtypes.CoInitialize()
        try:
            problem = self._use_library(client, comtypes, stop)
        finally:
            # comtypes releases an object when its last reference goes. After CoUninitialize, or on another thread,
            # that can crash, so none may be left in a cycle.
            gc.collect()
            comtypes.CoUninitialize()
        if problem:
            raise InputError(problem)

    def _use_library(self, client: Any, comtypes: Any, stop: threading.Event) -> str | None:
        """Gives any failure as text, since an exception's traceback would carry the COM object out of this thread."""
        try:
            module = client.GetModule((comtypes.GUID(self.settings.type_library), *self.settings.type_library_version))
            self._stream(client.CreateObject(module.TTLLive, interface=module.ITTLLive2), stop)
        except InputError as error:
            return str(error)
        except Exception as error:
            return (
                f"Thought Technology's TTLLive library failed ({error}). Install its TTL API, and check the encoder. "
                "If the library is 32-bit only, take the signals over `lsl` from a 32-bit program."
            )
        return None

    def _stream(self, live: Any, stop: threading.Event) -> None:
        try:
            timers = self._connect(live)
            live.StartChannels()
            try:
                while not stop.wait(_POLL_S):
                    self._poll(live, timers)
            finally:
                live.StopChannels()
        finally:
            live.CloseConnections()

    def _connect(self, live: Any) -> dict[int, AnyTimer]:
        if self.settings.connection:
            live.OpenConnection(self.settings.connection, _LONGEST_PAUSE_MS)
        else:
            live.OpenConnections(_AUTODETECT, _LONGEST_PAUSE_MS)
        if not live.EncoderCount:
            raise InputError(self.advice)
        live.AutoSetupChannels()
        timers: dict[int, AnyTimer] = {}
        taken: list[str] = []
        handle = live.GetFirstChannelHND()
        while handle != -1:
            letter: Any = _LETTERS[live.ChannelPhysicalIndex[handle] % len(_LETTERS)]
            signal = (
                self.settings.inputs.get(letter)
                if self.settings.inputs
                else _SIGNAL_OF_SENSOR.get(live.SensorID[handle])
            )
            live.ChannelActive[handle] = bool(signal)
            if signal:
                live.SensorType[handle] = live.SensorID[handle]
                if signal in _UNIT_OF_SIGNAL:
                    live.UnitType[handle] = _UNIT_OF_SIGNAL[signal]
                rate_hz = self.settings.rates_hz.get(letter) or float(live.NominalSampleRate[handle])
                name = f"{signal}_{letter.lower()}" if signal in taken else signal
                timers[handle] = self.timer(name, rate_hz, is_lossless=True)
                taken.append(signal)
            handle = live.GetNextChannelHND()
        if not timers:
            raise InputError("The ProComp has no sensor that it recognises. Plug one in, or name them with `inputs`.")
        return timers

    def _poll(self, live: Any, timers: dict[int, AnyTimer]) -> None:
        for handle, timer in timers.items():
            if waiting := live.SamplesAvailable[handle]:
                values = live.ReadChannelDataVT(handle, waiting)
                if isinstance(values, tuple | list):  # with nothing waiting it may be no array at all
                    rows = as_rows(values)
                    # After a stall the library is said to give zeros, which no live sensor does for long.
                    self.deliver(timer, rows if rows.any() or len(rows) < 4 else rows * float("nan"))
