"""Stand-ins for the vendors' driver layers, and a way to run a device under the supervisor."""

import asyncio
import sys
import threading
import time
from contextlib import asynccontextmanager, contextmanager
from types import SimpleNamespace
from unittest import mock

import numpy as np
from nidaqmx._base_interpreter import BaseInterpreter

from affectloop import Chunk, plugins
from affectloop.clock import SystemClock
from affectloop.devices.sensors.procomp import ProcompDevice
from affectloop.devices.simulation.scenario import Scenario
from affectloop.messages import join
from affectloop.server.live.supervisor import SignalMerger, keep_running
from tests.helpers import until


class Running:
    def __init__(self, plugin):
        self.plugin, self.clock, self.items, self.arrived_s = plugin, SystemClock(), [], []
        self.device = plugin.make(self.clock)
        self.status = self.device.status

    def take(self, item):
        self.items.append(item)
        self.arrived_s.append(self.clock.now())

    def whole(self, signal):
        chunks = [item for item in self.items if isinstance(item, Chunk) and item.signal == signal]
        return join(chunks) if chunks else None

    async def gathered(self, signal, duration_s):
        await until(lambda: (whole := self.whole(signal)) and len(whole) >= duration_s * (whole.rate_hz or 1), 40)
        return self.whole(signal)

    def simulator(self, **scenario):
        return background(self.plugin.make(SystemClock()).simulate(Scenario(**scenario)))


@asynccontextmanager
async def background(job):
    task = asyncio.create_task(job)
    try:
        yield task
    finally:
        task.cancel()
        (outcome,) = await asyncio.gather(task, return_exceptions=True)
    assert not isinstance(outcome, Exception), outcome


@asynccontextmanager
async def supervised(name, settings):
    running = Running(plugins.prepare("device", name, settings))
    await running.device.open()
    try:
        emit = SignalMerger("p1", running.take).emitter_for(1, running.device, ())
        async with background(keep_running(running.device, name, emit, running.clock)):
            yield running
    finally:
        await running.device.close()


@contextmanager
def ni_driver(volts=np.sin, faults=(), speed=1, lowest_hz=0):
    """Replaces only what lies under nidaqmx's own classes. `faults` maps a read's number to its error.

    Like a delta-sigma module, it silently raises a rate to `lowest_hz`.
    """
    driver, state = mock.create_autospec(BaseInterpreter), {"reads": 0, "count": 0}

    def create_task(_):
        state["channels"] = 0
        return object(), True

    def add_channel(*_):
        state["channels"] += 1

    def read(_, count, timeout_s, fill_mode, array):
        state["reads"] += 1
        time.sleep(max(0, state["began_s"] + (state["since"] + count) / state["rate_hz"] / speed - time.perf_counter()))
        if fault := dict(faults).get(state["reads"]):
            raise fault
        array[:] = volts((state["count"] + np.arange(count)) / state["rate_hz"]) + np.arange(len(array))[:, None]
        state["count"] += count
        state["since"] += count
        return array, count

    driver.create_task.side_effect = create_task
    driver.create_ai_voltage_chan.side_effect = add_channel
    driver.get_task_attribute_string.return_value = "task"
    driver.internal_get_last_created_chan.return_value = "Dev1/ai0"
    driver.get_read_attribute_uint32.side_effect = lambda *_: state["channels"]
    driver.cfg_samp_clk_timing.side_effect = lambda _, rate_hz, *__: state.update(rate_hz=max(rate_hz, lowest_hz))
    driver.get_timing_attribute_double.side_effect = lambda *_: state["rate_hz"]
    driver.start_task.side_effect = lambda _: state.update(began_s=time.perf_counter(), since=0)
    driver.read_analog_f64.side_effect = read
    with mock.patch("nidaqmx.utils._select_interpreter", return_value=driver):
        yield driver


class FakeTtlLive:
    """The documented calls of Thought Technology's library: an ECG on A, nothing on B, skin conductance on C."""

    def __init__(self, encoders=1, fails=False):
        self.calls, self.threads, self._encoders, self._fails = [], set(), encoders, fails
        self.EncoderCount = 0
        self.SensorID, self.ChannelPhysicalIndex = {7: 6, 8: 1, 9: 5}, {7: 0, 8: 1, 9: 2}
        self.NominalSampleRate, self._read = {7: 2048.0, 8: 2048.0, 9: 256.0}, {7: 0, 9: 0}
        self.SensorType, self.UnitType, self.ChannelActive = {}, {}, {}

    def _called(self, name):
        self.calls.append(name)
        self.threads.add(threading.get_ident())

    def OpenConnections(self, flags, longest_pause_ms):
        self._called("OpenConnections")
        self.EncoderCount = self._encoders if (flags, longest_pause_ms) == (1, 1000) else 0

    def AutoSetupChannels(self):
        self._called("AutoSetupChannels")

    def GetFirstChannelHND(self):
        self._handles = iter(self.SensorID)
        return self.GetNextChannelHND()

    def GetNextChannelHND(self):
        return next(self._handles, -1)

    def StartChannels(self):
        self._called("StartChannels")
        self._began_s, self._read = time.perf_counter(), {7: 0, 9: 0}

    @property
    def SamplesAvailable(self):
        elapsed_s = time.perf_counter() - self._began_s
        return {handle: int(elapsed_s * self.NominalSampleRate[handle]) - read for handle, read in self._read.items()}

    def ReadChannelDataVT(self, handle, count):
        self.threads.add(threading.get_ident())
        if self._fails:
            raise OSError("the encoder is gone")
        self._read[handle] += count
        return tuple(float(n) for n in range(self._read[handle] - count + 1, self._read[handle] + 1))

    def StopChannels(self):
        self._called("StopChannels")

    def CloseConnections(self):
        self._called("CloseConnections")


class ComPointer:
    """As in comtypes, the object is released wherever and whenever the last reference to its pointer goes."""

    def __init__(self, live):
        self._live, self._cycle = live, self

    def __getattr__(self, name):
        return getattr(self._live, name)

    def __del__(self):
        self._live._called("Release")


@contextmanager
def ttl_library(encoders=1, fails=False):
    live = FakeTtlLive(encoders, fails)
    client = SimpleNamespace(GetModule=mock.Mock(), CreateObject=lambda *_, **__: ComPointer(live))
    comtypes = SimpleNamespace(
        GUID=str,
        CoInitialize=lambda: live._called("CoInitialize"),
        CoUninitialize=lambda: live._called("CoUninitialize"),
    )
    sys.modules.update({"comtypes": comtypes, "comtypes.client": client})
    try:
        with mock.patch.object(ProcompDevice, "open", mock.AsyncMock()):
            yield live
    finally:
        del sys.modules["comtypes"], sys.modules["comtypes.client"]
