"""Packets may wait, in the socket or in a batch, and neither a sample nor its time changes."""

import asyncio
import socket
import sys
import time

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from affectloop import Chunk, InputError
from affectloop.clock import ManualClock, SystemClock
from affectloop.devices.base import DeviceStatus
from affectloop.devices.sensors.emotibit import relays
from affectloop.devices.sensors.emotibit.ordering import in_step
from affectloop.devices.sensors.emotibit.osc_decoder import OscDecoder
from affectloop.devices.sensors.emotibit.relays import OscRelay
from affectloop.devices.sensors.osc_and_mqtt import OscDevice
from affectloop.messages import join
from affectloop.network import linux_datagrams, osc, stamped_socket, udp
from affectloop.pipelines import create
from tests.devices.drivers import background
from tests.devices.sockets import HandFedSocket
from tests.devices.test_emotibit import Heard, both_relays, simulated, wire
from tests.helpers import until

SENDER = ("127.0.0.1", 5000)


@pytest.fixture(params=["kernel", "thread"] if sys.platform == "linux" else ["thread"])
async def listening(request, monkeypatch):
    """A real socket, what sends to it, and an event that is set when it says that something waits."""
    if request.param == "thread":
        monkeypatch.setattr(linux_datagrams, "ask_for_stamps", lambda _: False)
    clock, called = SystemClock(), asyncio.Event()
    own = stamped_socket.listen(("127.0.0.1", 0), clock, called.set, "the test")
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as out:
        await asyncio.sleep(0.05)  # Linux begins to stamp a moment after it is asked to

        def send(datagram):
            before_s = clock.now()
            out.sendto(datagram, ("127.0.0.1", own.port))
            return before_s

        yield own, send, called, clock
    await own.close()


@pytest.mark.slow
async def test_a_datagram_keeps_its_time_of_arrival_while_the_loop_is_held_up(listening):
    own, send, _, clock = listening
    sent_s = send(b"early")
    time.sleep(0.5)
    taken_s = clock.now()
    (datagram,), (sender,), (arrived_s,) = own.take()
    assert (datagram, sender[0]) == (b"early", "127.0.0.1")
    assert sent_s - 0.001 <= arrived_s < taken_s - 0.1


@pytest.mark.parametrize("step_s", [-3600, -0.2, 0.2, 3600])
async def test_setting_the_date_never_makes_a_datagram_early_or_puts_it_in_the_future(listening, monkeypatch, step_s):
    own, send, called, clock = listening
    own.watch(True)
    sent_s, date = send(b"x"), time.time
    async with asyncio.timeout(10):
        await called.wait()
    monkeypatch.setattr(time, "time", lambda: date() + step_s)
    assert sent_s - 0.001 <= own.take().times_s[0] <= clock.now()


async def test_only_a_watched_socket_calls_and_then_also_for_what_waited(listening):
    own, send, called, _ = listening
    for number in range(250):
        send(bytes([number]))
    await asyncio.sleep(0.05)
    assert not called.is_set()
    own.watch(True)
    taken = []
    while len(taken) < 250:
        async with asyncio.timeout(10):
            await called.wait()
        called.clear()
        taken += own.take().datagrams
    assert [datagram[0] for datagram in taken] == list(range(250))


async def test_the_port_is_refused_while_it_is_held_and_free_once_it_is_closed(listening):
    own, _, called, clock = listening
    with pytest.raises(InputError, match="already in use"):
        stamped_socket.listen(("127.0.0.1", own.port), clock, called.set, "the test")
    own.watch(True)
    await own.close()
    await stamped_socket.listen(("127.0.0.1", own.port), clock, called.set, "the test").close()


def test_a_datagram_that_only_resembles_an_earlier_one_is_parsed_anew():
    decoder = OscDecoder(status := DeviceStatus())
    wanted, other = (osc.bundle(osc.encode(f"/a/long/way/to/the/sensor/{name}", [1.5])) for name in ("EDA", "EDB"))
    for at, datagram in enumerate([wanted, other, b"#bungle" + wanted[7:], wanted.replace(b",f", b",i")]):
        decoder.add_all([datagram], [at / 100])
    assert join(decoder.poll()).samples[:, 0].tolist() == [1.5, 0x3FC00000]
    assert status.malformed_packets == 1


async def batched(relay, datagrams, stall=(0, 0)):
    """The chunks of a relay that may always wait, each with when it came out. The loop stands still during `stall`."""
    clock, emitted = ManualClock(), []
    device = relay(relay.settings_model(), clock)
    device._socket, device.may_wait_s = HandFedSocket(device._take_waiting), lambda: 60.0
    async with background(device.run(lambda item: emitted.append((clock.now(), item)))):
        await clock.advance(0)
        for at_s, datagram in datagrams:
            if not stall[0] < at_s < stall[1]:
                await clock.advance(at_s - clock.now())
            if stall[1] <= at_s < stall[1] + 0.5:
                for _ in range(30):  # the backlog takes a turn for each batch
                    await asyncio.sleep(0)
            device._socket.arrive(datagram, SENDER, at_s)
    return [(given_s, item) for given_s, item in emitted if isinstance(item, Chunk)]


@pytest.mark.slow
@both_relays
@pytest.mark.parametrize("stall", [(0, 0), (25, 45)])
async def test_batches_and_a_late_loop_change_no_sample_no_time_and_no_reading(relay, stall):
    datagrams = wire(relay, simulated(100), jitter_s=0.03)
    at_once = Heard(relay, datagrams)
    chunks = [chunk for _, chunk in await batched(relay, datagrams, stall)]
    for signal in ("ppg", "eda", "acc"):
        ours = join([chunk for chunk in chunks if chunk.signal == signal])
        theirs = join([chunk for chunk in at_once.items if chunk.signal == signal])
        assert np.array_equal(ours.samples, theirs.samples)
        assert ours.times_s == pytest.approx(theirs.times_s, abs=1e-9)
    pipeline = create("stress")
    pipeline.origin_s = at_once.readings[0].start_s  # which signal comes first may differ
    readings = [reading for chunk in chunks for reading in pipeline.push([chunk])]
    assert [reading.values for reading in readings] == [reading.values for reading in at_once.readings]


async def test_a_relay_leaves_a_long_queue_when_its_window_comes_due(monkeypatch):
    monkeypatch.setattr(relays, "_own_turn", asyncio.Event().wait)  # its turn never comes
    clock = ManualClock()
    emitted = []
    device = OscRelay(OscRelay.settings_model(), clock)
    device._socket = HandFedSocket(device._take_waiting)
    device.may_wait_s = lambda: 0.001
    async with background(device.run(emitted.append)):
        await clock.advance(0)
        for at_s, datagram in wire(OscRelay, simulated(100, 3)):
            device._socket.arrive(datagram, SENDER, at_s)
        await clock.advance(3)
        await until(lambda: emitted)
        assert {"ppg", "eda", "acc"} <= {chunk.signal for chunk in emitted}


async def test_no_sample_waits_so_long_that_a_kill_could_cost_a_second():
    emitted = await batched(OscRelay, wire(OscRelay, simulated(100, 20)))
    assert max(given_s - chunk.times_s[0] for given_s, chunk in emitted if given_s > 3) < 0.86
    assert len(emitted) < 3 * 3 * 20


async def test_each_datagram_of_a_batch_keeps_its_own_sender_and_size(listening):
    own, send, called, _ = listening
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as other:
        send(b"")
        other.sendto(b"x" * 20_000, ("127.0.0.1", own.port))
        send(b"last")
        other_port = other.getsockname()[1]
    own.watch(True)
    datagrams, senders = [], []
    while len(datagrams) < 3:
        async with asyncio.timeout(10):
            await called.wait()
        called.clear()
        arrivals = own.take()
        datagrams += arrivals.datagrams
        senders += arrivals.senders
    assert datagrams == [b"", b"x" * (udp.MAX_DATAGRAM_BYTES + 1), b"last"]
    assert senders[1] == ("127.0.0.1", other_port)
    assert senders[0] == senders[2] != senders[1]


@given(st.floats(width=32, allow_nan=False) | st.integers(-(2**40), 2**40) | st.booleans() | st.just("calm"))
def test_the_quick_encoder_writes_what_python_osc_does(value):
    assert osc.encode_one("/affectloop/p1/x", value) == osc.encode("/affectloop/p1/x", [value])


async def times_from_a_mapped_osc_device():
    """The times of a 100 Hz signal that loses two messages."""
    clock, chunks = ManualClock(), []
    settings = OscDevice.settings_model(signals=[{"signal": "ppg", "address": "/pulse", "rate_hz": 100}])
    device = OscDevice(settings, clock)
    device._socket = HandFedSocket(None)
    async with background(device.run(chunks.append)):
        await clock.advance(0)
        for number in range(1, 300):
            at_s = number / 10
            await clock.advance(at_s - clock.now())
            if number not in (150, 151):
                device._socket.arrive(osc.encode("/pulse", [float(number)] * 10), SENDER, at_s)
        await clock.advance(0.1)
    return join(chunks).times_s


async def test_a_late_loop_moves_no_sample_of_a_mapped_osc_device(monkeypatch):
    prompt_s = await times_from_a_mapped_osc_device()
    collect = OscDevice._collect

    def collect_unless_stalled(device):
        return False if 13 < device.clock.now() < 18 else collect(device)

    monkeypatch.setattr(OscDevice, "_collect", collect_unless_stalled)
    late_s = await times_from_a_mapped_osc_device()
    assert np.diff(prompt_s).max() == pytest.approx(0.21, abs=0.02)
    assert late_s == pytest.approx(prompt_s, abs=1e-6)


def test_a_batch_is_cut_only_where_one_signal_would_run_far_ahead_of_another():
    def chunk_of(signal, start_s, end_s):
        times_s = np.arange(start_s, end_s, 0.1)
        return Chunk(signal, times_s, np.zeros(len(times_s)), 10)

    held_back = [chunk_of("eda", 7, 10), chunk_of("ppg", 9.3, 10), chunk_of("acc", 9.3, 10)]
    assert [chunk.signal for chunk in in_step(held_back)] == ["eda", "acc", "ppg"]

    pieces = in_step([chunk_of("ppg", 0, 10), chunk_of("acc", 0, 10)])
    assert [piece.signal for piece in pieces] == ["acc", "ppg"] * 20
    assert sum(map(len, pieces)) == 200
