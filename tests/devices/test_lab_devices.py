import asyncio
import itertools
import socket
import threading
import uuid

import numpy as np
import pylsl
import pytest
from hypothesis import given
from hypothesis import strategies as st
from nidaqmx.errors import DaqError, DaqNotFoundError, DaqReadError
from scipy import signal

from affectloop import Chunk, Event, InputError, plugins
from affectloop.clock import ManualClock, SystemClock
from affectloop.devices import extras, stream
from affectloop.devices.files import open_file
from affectloop.devices.quality.calibration_wave import CalibrationWave
from affectloop.devices.quality.leads import LeadMonitor
from affectloop.devices.sensors.bsp import actiview
from affectloop.devices.sensors.emotibit.wifi_simulator import DEVICE_ID, SimulatedEmotibit
from affectloop.devices.simulation.player import SimulatedPlayer
from affectloop.devices.simulation.scenario import Scenario
from affectloop.devices.timing.rate_change import RateChanger
from affectloop.messages import join
from affectloop.pipelines import create
from affectloop.settings import Settings
from benchmarks.reference import recordings
from tests.devices.drivers import background, ni_driver, supervised, ttl_library
from tests.helpers import chunk, free_port, message, until


def make(name, **settings):
    return plugins.prepare("device", name, settings).make(ManualClock())


def outlet(name, source_id="a", form="float32"):
    info = pylsl.StreamInfo(name, "PPG", 2, 25, form, f"{name}-{source_id}")
    info.set_channel_labels(["noise", "Lead II"])
    info.set_channel_units("microvolts")
    return pylsl.StreamOutlet(info)


async def push_like_an_emotibit(name):
    """100 Hz declared as 25, in packets of ten samples with one stamp."""
    out, began_s = outlet(name), pylsl.local_clock()
    try:
        for packet in range(1, 10_000):
            await asyncio.sleep(began_s + packet / 10 - pylsl.local_clock())
            for count in range(10):
                out.push_sample([0, 1000 * (10 * packet + count)], began_s + packet / 10)
    finally:
        del out


async def test_lsl_finds_a_late_stream_corrects_its_rate_and_unit_and_recovers():
    name = f"{uuid.uuid4().hex}'s pulse"
    async with supervised("lsl", {"stream": name, "signal": "ecg", "channels": ["lead ii"]}) as running:
        assert name in running.device.advice
        async with background(push_like_an_emotibit(name)):
            before = await running.gathered("ecg", 3)
            assert before.times_s[-1] == pytest.approx(running.clock.now(), abs=0.3)
        assert (before.rate_hz, before.channels) == (100, ("Lead II",))
        assert np.diff(before.samples[:, 0]) == pytest.approx(1)
        assert np.diff(before.times_s) == pytest.approx(0.01, rel=0.02)
        await until(lambda: running.status.problem)
        lost_at = len(running.whole("ecg"))
        async with background(push_like_an_emotibit(name)):
            after = await running.gathered("ecg", lost_at / 100 + 1)
    assert list(np.flatnonzero(np.diff(after.times_s) > 0.05)) == [lost_at - 1]


@pytest.mark.parametrize(
    ("forms", "settings", "said"),
    [
        (["float32"] * 2, {}, "Several streams match"),
        (["string"], {}, "numbers"),
        (["int16"], {"channels": [3]}, "It has 2"),
    ],
)
async def test_lsl_refuses_what_it_cannot_use(forms, settings, said):
    name = uuid.uuid4().hex
    outlets = [outlet(name, number, form) for number, form in enumerate(forms)]
    async with supervised("lsl", {"stream": name, "signal": "ppg", **settings}) as running:
        assert said in await until(lambda: running.status.problem)
    assert running.whole("ppg") is None
    outlets.clear()


async def test_cnap_gives_mmhg_and_an_overflow_and_an_unplugging_each_leave_a_gap():
    faults = {6: DaqReadError("overflow", -200279, 0), 12: DaqError("gone", -201003), 13: DaqError("gone", -200220)}
    with ni_driver(lambda times_s: 1 + times_s / 100, faults) as driver:
        async with supervised(
            "cnap", {"channel": "Dev2/ai3", "mmhg_per_volt": 50, "offset_mmhg": 7, "terminal": "RSE"}
        ) as running:
            pressure = await running.gathered("abp", 1.5)
    assert pressure.samples[:, 0] == pytest.approx(57 + np.arange(len(pressure)) / 2000)
    assert list(np.flatnonzero(np.diff(pressure.times_s) > 0.1)) == [499, 999]
    problems = [item.data["problem"] for item in running.items if isinstance(item, Event)]
    assert [word in problem for word, problem in zip(("overflowed", "USB cable", "NI MAX"), problems, strict=True)] == [
        True
    ] * 3
    assert driver.create_ai_voltage_chan.call_args.args[1:6] == ("Dev2/ai3", "", 10083, -5, 5)
    assert driver.cfg_samp_clk_timing.call_args.args[1::3] == (1000, 10123)  # continuous
    assert driver.clear_task.call_count == driver.create_task.call_count


async def test_nidaq_groups_its_inputs_into_signals():
    inputs = [
        {"signal": "emg"},
        {"channel": "Dev1/ai1", "signal": "eda", "scale": 5},
        {"channel": "Dev1/ai2", "signal": "emg"},
    ]
    with ni_driver(np.zeros_like):
        async with supervised("nidaq", {"inputs": inputs, "rate_hz": 500}) as running:
            await running.gathered("eda", 0.2)
    assert (list(running.whole("emg").samples[0]), list(running.whole("eda").samples[0])) == ([0, 2], [5])


async def test_a_missing_driver_or_extra_says_what_to_install(monkeypatch):
    with ni_driver() as driver:
        driver.create_task.side_effect = DaqNotFoundError("no driver")
        with pytest.raises(InputError, match="Install NI-DAQmx"):
            await make("cnap").open()
    monkeypatch.setitem(extras.EXTRAS, "nidaq", ("not_installed", "NI-DAQ"))
    with pytest.raises(InputError, match=r"start\.py add nidaq"):
        await make("cnap").open()


async def test_cnap_flags_its_calibration_wave_and_keeps_it_apart():
    with ni_driver(lambda times_s: 1 + 0.3 * signal.square(2 * np.pi * 2 * times_s)):
        async with supervised("cnap", {}) as running:
            await running.gathered("abp_calibration", 0.6)
            assert "calibrating" in running.status.warning
    assert np.isnan(running.whole("abp").samples[420:]).all()
    assert [item.data["text"] for item in running.items if isinstance(item, Event)] == ["CNAP calibration"]


@pytest.mark.parametrize("wave_hz", [0.5, 1.2, 2.5])
def test_a_rectangular_wave_in_real_pressure_is_never_counted_as_pulse(data, wave_hz):
    (recording,) = recordings(data / "autonomic-aging")
    whole = chunk("abp", recording["abp"][:180_000].astype(float), 1000)
    inside = (whole.times_s > 60) & (whole.times_s < 120)
    held = np.floor(whole.times_s[inside] * 100) / 100  # the monitor's output moves 100 times a second
    whole.samples[inside, 0] = np.random.default_rng(0).normal(
        100 + 20 * signal.square(2 * np.pi * wave_hz * held), 0.2
    )
    wave, pipeline, readings, beats_s = CalibrationWave(), create("stress"), [], []
    for first in range(0, len(whole), 100):
        readings += pipeline.push([wave.blanked(whole[first : first + 100])[0]])
        beats_s += [event.time_s for event in pipeline.events() if event.data["verdict"] == "accepted"]
    assert not [time_s for time_s in beats_s if 60.2 < time_s < 120]
    assert [r.valid for r in readings if r.end_s <= 60 or 70 <= r.end_s <= 125 or r.start_s >= 125] == [True] * 7 + [
        False
    ] * 12 + [True] * 6


@pytest.mark.parametrize("name", ["autonomic-aging", "cves-finapres", "bidmc"])
def test_real_pulses_are_not_taken_for_the_wave(data, name):
    pressures = [chunk("abp", one["abp"], float(one["abp_rate"])) for one in recordings(data / name) if "abp" in one]
    # That one is a CNAP. The Finapres really does calibrate now and then, and arterial lines have artefacts.
    assert np.concatenate([CalibrationWave().flags(pressure) for pressure in pressures]).mean() <= (
        0 if name == "autonomic-aging" else 0.01
    )


async def test_procomp_follows_the_documented_calls_with_each_channels_own_rate():
    with ttl_library() as live:
        async with supervised("procomp", {}) as running:
            eda = await running.gathered("eda", 0.5)
    assert live.calls == [
        *("CoInitialize", "OpenConnections", "AutoSetupChannels", "StartChannels"),
        *("StopChannels", "CloseConnections", "Release", "CoUninitialize"),
    ]
    assert (live.SensorType, live.UnitType, live.ChannelActive) == (
        {7: 6, 9: 5},
        {7: 12, 9: 16},
        {7: True, 8: False, 9: True},
    )
    assert len(live.threads - {threading.get_ident()}) == len(live.threads) == 1
    assert (running.whole("ecg").rate_hz, eda.rate_hz, list(eda.samples[:3, 0])) == (2048, 256, [1, 2, 3])


@pytest.mark.parametrize(("fault", "said"), [({"encoders": 0}, "Switch it on"), ({"fails": True}, "encoder is gone")])
async def test_a_procomp_that_fails_says_so_and_is_released_on_its_own_thread_before_com_ends(fault, said):
    with ttl_library(**fault) as live:
        async with supervised("procomp", {}) as running:
            assert said in await until(lambda: running.status.problem)
    ended = live.calls.index("CoUninitialize")
    assert live.calls[ended - 2 : ended] == ["CloseConnections", "Release"]
    assert threading.get_ident() not in live.threads


def test_actiview_values_are_24_bit_little_endian():
    assert actiview.decode(bytes.fromhex("010000 ffffff ffff7f 000080"), 2) / 31.25e-6 == pytest.approx(
        np.array([[1, -1], [2**23 - 1, -(2**23)]])
    )


@pytest.mark.parametrize("sent_channels", [64, 72])
async def test_actiview_survives_partial_reads_and_notices_a_wrong_count(sent_channels, monkeypatch):
    monkeypatch.setattr(actiview, "_CHECK_AFTER_S", 1.5)
    counts = np.tile(1000 * np.arange(1, sent_channels + 1), 2048 * 6)
    content, clock = (
        b"".join(int(count).to_bytes(3, "little") for count in counts[:sent_channels]) * 2048 * 6,
        SystemClock(),
    )

    async def serve(_, writer):
        began_s, sent = clock.now(), 0
        while sent < len(content) and not writer.is_closing():
            due = int((clock.now() - began_s) * 2048 * 3 * sent_channels)  # seldom a whole value
            writer.write(content[sent:due])
            sent = due
            await asyncio.sleep(0.011)
        writer.close()

    port = free_port(socket.SOCK_STREAM)
    async with await asyncio.start_server(serve, "127.0.0.1", port):
        async with supervised("bsp", {"source": "actiview", "port": port, "ecg_leads": ["F3", "F1"]}) as running:
            leads = await running.gathered("bsp", 2)
        await asyncio.sleep(0.1)
    if sent_channels == 72:
        assert "not 64" in running.status.warning
        return
    assert (running.status.warning, leads.rate_hz, leads.channels[:2]) == (None, 250, ("F1", "F2"))
    assert leads.samples == pytest.approx(np.tile(0.03125 * np.arange(1, 55), (len(leads), 1)))
    assert running.whole("ecg").samples == pytest.approx(0.0625)


@given(st.sampled_from([256, 500, 2048]), st.sets(st.integers(1, 511), max_size=30))
def test_changing_the_rate_keeps_the_band_drops_what_would_alias_and_shifts_nothing(rate_hz, cuts):
    times_s, changer = np.arange(rate_hz) / rate_hz, RateChanger(250)
    whole = Chunk(
        "bsp", times_s, np.column_stack([np.sin(2 * np.pi * hz * times_s) for hz in (40, 0.48 * rate_hz)]), rate_hz
    )
    bounds = [0, *sorted(cut for cut in cuts if cut < rate_hz), rate_hz]
    changed = join([part for first, end in itertools.pairwise(bounds) for part in changer.push(whole[first:end])])
    assert np.diff(changed.times_s) == pytest.approx(0.004)
    assert changed.samples[:, 0] == pytest.approx(np.sin(2 * np.pi * 40 * changed.times_s), abs=0.005)
    assert np.abs(changed.samples[:, 1]).max() < 0.1


def test_each_bad_lead_is_named():
    (leads,) = SimulatedPlayer(rates_hz={"bsp": 250}).advance(2)
    leads.samples[:, 3], leads.samples[9, 5] = 7, np.nan
    leads.samples[:, 8] += 0.5 * np.sin(2 * np.pi * 50 * leads.times_s)
    leads.samples[200:, 9] += 40
    found = LeadMonitor([(str(n), n, 0) for n in range(54)], compare_noise=True).push(leads)
    assert {lead.name: lead.state for lead in found if lead.state != "good"} == {
        "3": "flat",
        "5": "missing",
        "8": "noisy",
        "9": "moving",
    }


def test_faceteq_names_its_muscles_and_reports_a_lifted_electrode():
    device, emg = (
        make("faceteq", model="emteqpro"),
        chunk("emg", np.random.default_rng(0).normal(0, 0.01, (1500, 7)), 1000),
    )
    list(device.refine(chunk("emg_contact", np.array([[8e3, 8e3, 5e5, 8e3, 8e3, 8e3, 8e3]]), 25)))
    (named,) = device.refine(emg)
    assert named.channels[::3] == ("RightFrontalis", "CenterCorrugator", "LeftFrontalis")
    assert [(lead.name, lead.state) for lead in device.status.leads if lead.state != "good"] == [
        ("RightOrbicularis", "lifted")
    ]
    assert next(make("faceteq", muscles=list("gfedcba")).refine(emg)).channels == tuple("gfedcba")
    with pytest.raises(InputError, match="7 channels, not 8"):
        list(make("faceteq").refine(emg))


@pytest.mark.parametrize(
    "where", [{"host": "127.0.0.1"}, {"discover": True, "discover_address": "127.0.0.1", "device_id": DEVICE_ID}]
)
async def test_emotibit_wifi_shakes_hands_pings_answers_time_requests_and_reconnects(where, emotibit_files):
    port, sensor = free_port(), SimulatedEmotibit(SystemClock())
    async with supervised("emotibit-wifi", {"port": port, **where}) as running:
        async with background(sensor.serve(("127.0.0.1", port), Scenario(open_file(emotibit_files["clean"])))):
            ppg = await running.gathered("ppg", 2)
        tags = [packet.tag for packet in sensor.heard]
        assert list(dict.fromkeys(tags))[:2] == ["HE", "EC"]
        assert (tags.count("TL"), tags.count("AK"), tags.count("PN") > 2, "MN" in tags) == (1, 1, True, True)
        assert tags.index("TL") < tags.index("AK")
        assert 140_000 < ppg.samples.min() < 150_000
        assert "closed the connection" in await until(lambda: running.status.problem)
        async with background(SimulatedEmotibit(SystemClock()).serve(("127.0.0.1", port), Scenario())):
            await until(lambda: not running.status.problem)


async def test_emotibit_wifi_leaves_a_sensor_that_another_program_has():
    settings = {"host": "127.0.0.1", "port": free_port()}
    async with supervised("emotibit-wifi", settings) as first, first.simulator():
        await first.gathered("eda", 0.2)
        async with supervised("emotibit-wifi", settings) as second:
            assert "Close the Oscilloscope" in await until(lambda: second.status.problem)


@pytest.mark.parametrize(("name", "settings"), [("emotibit-wifi", {}), ("brainflow", {"board_id": 47})])
def test_nothing_broadcasts_unless_it_is_asked_to(name, settings):
    with pytest.raises(InputError, match="discover = true"):
        make(name, **settings)


@pytest.mark.parametrize(
    ("field", "payload", "values"),
    [
        (None, b"1.5", [1.5]),
        (None, b"1, 2;3 4\n", [1, 2, 3, 4]),
        (None, b"[[1], [null]]", [1, np.nan]),
        ("a.b", b'{"a": {"b": [7, 8]}}', [7, 8]),
        *(
            (field, bad, [])
            for field, bad in (
                (None, b""),
                (None, b"\xff"),
                (None, b"[]"),
                (None, b"{}"),
                ("a", b"[1]"),
                (None, b"[" * 9999),
            )
        ),
    ],
    ids=range(10),
)
def test_mqtt_payloads(field, payload, values):
    device = make("mqtt", signals=[{"topic": "t", "signal": "ppg", "field": field}])
    device.receive("t", payload)
    assert [value for _, rows in device._gathered[0] for value in rows[:, 0]] == pytest.approx(values, nan_ok=True)
    assert device.status.malformed_packets == (not values)


def test_osc_maps_channels_and_units_and_says_what_else_it_hears():
    device = make("osc", signals=[{"address": "/x", "signal": "ecg", "channel_count": 2, "channels": [2], "unit": "V"}])
    for datagram in (message("/x", 9, 0.5, 9, 0.25), message("/x", 1.0), message("/x", "a", "b"), message("/y", 1)):
        device.receive(datagram, ("127.0.0.1", 1))
    assert ([rows.tolist() for _, rows in device._gathered[0]], device.status.malformed_packets) == (
        [[[500], [250]]],
        2,
    )
    assert "'/y' do arrive" in device.advice


async def test_a_hung_driver_holds_up_nothing_and_its_buffer_is_bounded(monkeypatch):
    monkeypatch.setattr(stream, "_THREAD_STOPS_WITHIN_S", 0.01)
    released, flooded = threading.Event(), threading.Event()

    class Hanging(stream.ThreadedDevice):
        def acquire(self, stop):
            timer = self.timer("ppg", 25)
            for _ in range(stream.MAX_WAITING_PACKETS + 50):
                self.deliver(timer, np.ones((1, 1)))
            flooded.set()
            released.wait()

    device = Hanging(Settings(), ManualClock())
    async with background(device.run(lambda _: None)):
        await asyncio.sleep(0)
        flooded.wait(10)  # blocks the loop, so nothing is taken from the buffer
        assert device.status.lost_samples == 50
    with pytest.raises(InputError, match="does not answer"):
        await device.run(lambda _: None)
    released.set()
