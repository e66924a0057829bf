"""The `nidaq` and `cnap` devices: analogue inputs of an NI-DAQ. Never run on hardware."""

import logging
import threading
from typing import Any, ClassVar, Literal

import numpy as np
from pydantic import Field

from affectloop.clock import Clock
from affectloop.devices import extras
from affectloop.devices.base import Emit
from affectloop.devices.quality.calibration_wave import CalibrationWave
from affectloop.devices.stream import RateHz, SignalName, ThreadedDevice
from affectloop.errors import InputError
from affectloop.messages import Chunk, Event
from affectloop.settings import Number, Settings

_READ_S, _BUFFER_S, _READ_TIMEOUT_S = 0.1, 10, 1.5
_REMEDIES = {
    (-200279, -200361, -200010): "The DAQ's buffer overflowed, which leaves a gap. If it recurs, close other programs.",
    (-200220, -200170): "There is no such DAQ or channel. Plug it in, and check its name in NI MAX.",
    (-50103,): "Another program holds the DAQ. Close LabVIEW, or NI MAX's test panel.",
    (-200077,): "The DAQ does not support that range, terminal or rate. Check them against its manual.",
}

_log = logging.getLogger(__name__)


class _Wiring(Settings):
    channel: str = "Dev1/ai0"
    terminal: Literal["DEFAULT", "RSE", "NRSE", "DIFF", "PSEUDO_DIFF"] = "DEFAULT"
    range_v: Number = Field(default=5.0, gt=0)


class AnalogInput(_Wiring):
    signal: SignalName
    scale: Number = 1.0  # the signal's unit for each volt
    offset: Number = 0.0


class NidaqSettings(Settings):
    rate_hz: RateHz = 1000.0
    inputs: list[AnalogInput] = Field(min_length=1, max_length=64)  # those of one signal become its channels


class CnapSettings(_Wiring):
    rate_hz: RateHz = 1000.0
    mmhg_per_volt: Number = 100.0  # not verified: compare with the monitor's screen
    offset_mmhg: Number = 0.0


class NidaqDevice(ThreadedDevice[NidaqSettings]):
    settings_model: ClassVar[type[Settings]] = NidaqSettings

    @property
    def advice(self) -> str:
        return f"No samples from {self.settings.inputs[0].channel}. Check the DAQ's USB cable, and its name in NI MAX."

    async def open(self) -> None:
        nidaqmx = extras.require("nidaq")
        try:
            nidaqmx.Task().close()
        except nidaqmx.errors.Error as error:
            raise InputError(
                f"NI's driver cannot be used ({type(error).__name__}). Install NI-DAQmx, on Windows or Linux."
            ) from None

    def acquire(self, stop: threading.Event) -> None:
        nidaqmx = extras.require("nidaq")
        try:
            with nidaqmx.Task() as task:
                rate_hz = self._configure(task, nidaqmx.constants)
                self._read(task, rate_hz, stop)
        except nidaqmx.errors.DaqError as error:
            known = (remedy for codes, remedy in _REMEDIES.items() if error.error_code in codes)
            remedy = next(known, "The DAQ stopped answering. Check its USB cable.")
            raise InputError(f"{remedy} (NI error {error.error_code})") from None

    def _configure(self, task: Any, constants: Any) -> float:
        """Gives the rate at which the DAQ will really sample."""
        for wire in self.settings.inputs:
            terminal = constants.TerminalConfiguration[wire.terminal]
            task.ai_channels.add_ai_voltage_chan(wire.channel, "", terminal, -wire.range_v, wire.range_v)
        asked_hz, continuous = self.settings.rate_hz, constants.AcquisitionType.CONTINUOUS
        task.timing.cfg_samp_clk_timing(asked_hz, sample_mode=continuous, samps_per_chan=round(_BUFFER_S * asked_hz))
        # The driver silently raises a rate that the module lacks to the next that it has.
        rate_hz = float(task.timing.samp_clk_rate)
        if abs(rate_hz / asked_hz - 1) > 0.001:
            _log.warning("The DAQ has no rate of %g Hz, so it samples at %.6g Hz.", asked_hz, rate_hz)
        task.in_stream.input_buf_size = round(_BUFFER_S * rate_hz)
        return rate_hz

    def _read(self, task: Any, rate_hz: float, stop: threading.Event) -> None:
        from nidaqmx.stream_readers import AnalogMultiChannelReader

        inputs = self.settings.inputs
        scales, offsets = np.array([(wire.scale, wire.offset) for wire in inputs]).T
        columns = {
            wire.signal: [at for at, other in enumerate(inputs) if other.signal == wire.signal] for wire in inputs
        }
        timers = {signal: self.timer(signal, rate_hz, is_lossless=True) for signal in columns}
        reader, volts = (
            AnalogMultiChannelReader(task.in_stream),
            np.empty((len(inputs), max(1, round(_READ_S * rate_hz)))),
        )
        task.start()
        while not stop.is_set():
            count = reader.read_many_sample(volts, volts.shape[1], _READ_TIMEOUT_S + 1 / rate_hz)
            rows = volts[:, :count].T * scales + offsets
            for signal, timer in timers.items():
                self.deliver(timer, rows[:, columns[signal]])


class CnapDevice(NidaqDevice):
    settings_model = CnapSettings

    def __init__(self, settings: CnapSettings, clock: Clock) -> None:
        wiring = settings.model_dump(include=set(_Wiring.model_fields))
        pressure = AnalogInput(signal="abp", scale=settings.mmhg_per_volt, offset=settings.offset_mmhg, **wiring)
        super().__init__(NidaqSettings(rate_hz=settings.rate_hz, inputs=[pressure]), clock)

    @property
    def why_not_simulated(self) -> str:
        return (
            "A CNAP is read through NI's driver, so there is no wire format to simulate. Run "
            '`affectloop demo --show iprv`, or put type = "simulated" and signals = ["abp"] in its place.'
        )

    async def run(self, emit: Emit) -> None:
        wave = CalibrationWave()

        def screen(item: Chunk | Event) -> None:
            assert isinstance(item, Chunk)
            pressure, taken_out = wave.blanked(item)
            emit(pressure)
            if taken_out:
                emit(taken_out)
            if taken_out and not self.status.warning:
                emit(Event("marker", float(taken_out.times_s[0]), {"text": "CNAP calibration"}))
            self.status.warning = "The monitor is calibrating, so there is no pulse for now." if taken_out else None

        await super().run(screen)
