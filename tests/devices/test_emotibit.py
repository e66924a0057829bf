"""Both wire formats through their decoders and the pipeline, on a network that we control."""

import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from affectloop import Chunk, Event
from affectloop.analysis import analyze
from affectloop.devices import DeviceStatus
from affectloop.devices.files import open_file
from affectloop.devices.sensors.emotibit import sender
from affectloop.devices.sensors.emotibit.relays import OscRelay, UdpRelay
from affectloop.devices.simulation.scenario import Scenario
from affectloop.pipelines import create
from tests.helpers import beat_times, message, pulse

both_relays = pytest.mark.parametrize("relay", [OscRelay, UdpRelay])
both_firmwares = pytest.mark.parametrize("rate_hz", [25, 100])


def simulated(rate_hz=25, duration_s=62):
    return list(sender.packets(Scenario(ppg_rate_hz=rate_hz, load=0.5, duration_s=duration_s)))


def wire(relay, packets, **network):
    datagrams = [(due_s, data) for due_s, packet in packets if (data := relay.encode(packet))]
    return list(Scenario(**network).through_network(datagrams))


class Heard:
    def __init__(self, relay, datagrams):
        self.status, pipeline = DeviceStatus(), create("stress")
        decoder = relay.decoder_class(self.status)
        self.items = [item for now_s, data in datagrams for item in decoder.receive(data, now_s)] + decoder.poll()
        chunks = [item for item in self.items if isinstance(item, Chunk)]
        self.readings = [reading for chunk in chunks for reading in pipeline.push([chunk])]
        self.rmssd_ms = [reading.values["rmssd_ms"] for reading in self.readings]
        self.signals = {chunk.signal for chunk in chunks}
        self.ppg = [chunk for chunk in chunks if chunk.signal == "ppg"]
        self.times_s = np.concatenate([chunk.times_s for chunk in self.ppg] or [[]])
        self.gaps = int((np.diff(self.times_s) > 0.065).sum())
        assert (np.diff(self.times_s) > 0).all()


@both_relays
@both_firmwares
def test_the_rate_is_found_and_every_sample_is_kept(relay, rate_hz):
    heard = Heard(relay, wire(relay, simulated(rate_hz, 10.01)))
    assert heard.signals == {"ppg", "eda", "acc"}
    assert {chunk.rate_hz for chunk in heard.ppg} == {rate_hz}
    assert len(heard.times_s) == 10 * rate_hz
    assert heard.status.rates_hz["ppg"] == pytest.approx(rate_hz, rel=0.003)


@both_relays
@both_firmwares
@pytest.mark.parametrize("seed", range(3))
def test_jitter_of_60_ms_changes_nothing(relay, rate_hz, seed):
    packets = simulated(rate_hz)
    steady, jittery = Heard(relay, wire(relay, packets)), Heard(relay, wire(relay, packets, jitter_s=0.06, seed=seed))
    assert jittery.gaps == 0
    assert jittery.rmssd_ms == pytest.approx(steady.rmssd_ms, abs=0.7)


@both_relays
@pytest.mark.parametrize("pace", [0.97, 1.03])
def test_a_clock_three_per_cent_off_is_measured(relay, pace):
    heard = Heard(relay, wire(relay, [(due_s * pace, packet) for due_s, packet in simulated()], jitter_s=0.04))
    assert heard.gaps == 0
    assert heard.status.rates_hz["ppg"] == pytest.approx(25 / pace, rel=0.003)
    assert heard.times_s[-1] == pytest.approx(62 * pace, abs=0.12)


@both_relays
@both_firmwares
@pytest.mark.parametrize("lost", [[12], [200], [150, 155, 400], list(range(300, 315))], ids=str)
def test_lost_packets_become_gaps_where_they_were_lost(relay, rate_hz, lost):
    packets, pulses = simulated(rate_hz), itertools.count()
    kept = [(due_s, packet) for due_s, packet in packets if packet.tag != "PI" or next(pulses) not in lost]
    heard, whole = Heard(relay, wire(relay, kept, jitter_s=0.02)), Heard(relay, wire(relay, packets))
    gaps_at_s = heard.times_s[:-1][np.diff(heard.times_s) > 0.065]
    assert gaps_at_s == pytest.approx([number / 10 for number in lost if number - 1 not in lost], abs=0.1)
    assert heard.status.lost_samples > 0
    assert heard.rmssd_ms == pytest.approx(whole.rmssd_ms, rel=0.15)


@both_relays
def test_a_stall_that_catches_up_is_no_gap(relay):
    datagrams = wire(relay, simulated())
    heard = Heard(relay, [(22.0 if 20 < now_s < 22 else now_s, data) for now_s, data in datagrams])
    assert heard.gaps == 0
    assert heard.rmssd_ms == pytest.approx(Heard(relay, datagrams).rmssd_ms, abs=0.3)


@both_relays
def test_duplicates_are_dropped_and_counted(relay):
    datagrams = wire(relay, simulated())
    heard = Heard(relay, [item for at, item in enumerate(datagrams) for _ in range(1 + (at % 7 == 0))])
    assert heard.status.duplicate_packets > 300
    assert heard.rmssd_ms == pytest.approx(Heard(relay, datagrams).rmssd_ms, abs=0.3)


def test_reordering_and_the_counters_wrap_cost_nothing_on_the_udp_relay():
    packets = [(due_s, packet._replace(number=(packet.number + 64_000) % 65_536)) for due_s, packet in simulated()]
    delayed = sorted(((s + 0.15 * (at % 45 == 0), p) for at, (s, p) in enumerate(packets, 5)), key=lambda item: item[0])
    heard = Heard(UdpRelay, wire(UdpRelay, delayed))
    assert (heard.gaps, heard.status.lost_samples, heard.status.duplicate_packets) == (0, 0, 0)
    assert heard.rmssd_ms == pytest.approx(Heard(UdpRelay, wire(UdpRelay, simulated())).rmssd_ms, abs=0.1)


@both_relays
@pytest.mark.parametrize(("before_hz", "after_hz", "pause_s"), [(25, 25, 9), (25, 100, 0), (100, 25, 0), (25, 100, 9)])
def test_a_sensor_that_restarts_or_is_swapped_resumes(relay, before_hz, after_hz, pause_s):
    again = [(due_s + 20 + pause_s, packet) for due_s, packet in simulated(after_hz)]
    heard = Heard(relay, wire(relay, simulated(before_hz, 20.01) + again))
    assert heard.ppg[-1].rate_hz == after_hz
    assert heard.times_s[-1] == pytest.approx(82 + pause_s, abs=0.25)
    assert heard.rmssd_ms[-1] == pytest.approx(Heard(relay, wire(relay, simulated())).rmssd_ms[-1], rel=0.15)


def test_the_device_stamps_wrap_costs_one_gap():
    packets = [(s, packet._replace(stamp_ms=(packet.stamp_ms - 45_000) % 2**32)) for s, packet in simulated()]
    heard = Heard(UdpRelay, wire(UdpRelay, packets))
    assert heard.gaps == 1
    assert all(reading.valid for reading in heard.readings)


def test_plain_osc_messages_and_another_device_number_work_too():
    plain = [(s, message("/EmotiBit/1/PPG:IR", *packet.samples())) for s, packet in simulated() if packet.tag == "PI"]
    assert Heard(OscRelay, plain).rmssd_ms == pytest.approx(
        Heard(OscRelay, wire(OscRelay, simulated())).rmssd_ms, abs=0.3
    )


BAD = {
    OscRelay: [
        b"",
        b"\xff" * 40,
        b"#bundle\0",
        *(message("/EmotiBit/0/PPG:IR", *x) for x in ([], ["a"], [float("nan")])),
    ],
    UdpRelay: [
        b"",
        b"\xff" * 40,
        b"1,2,3",
        b"30000,1,3,PI,1,100,5,6",
        b"30000,2,1,PI,1,100,nan",
        b"4000000000,1,1,PI,1,100,5",
    ],
}


@both_relays
def test_malformed_packets_are_counted_and_change_nothing(relay):
    datagrams = wire(relay, simulated())
    heard = Heard(relay, [*datagrams[:500], *((datagrams[499][0], bad) for bad in BAD[relay]), *datagrams[500:]])
    assert heard.status.malformed_packets == len(BAD[relay])
    assert heard.rmssd_ms == Heard(relay, datagrams).rmssd_ms


@both_relays
@given(st.lists(st.tuples(st.integers(0, 149), st.integers(0, 60), st.integers(0, 255), st.floats(0, 3)), max_size=40))
def test_damaged_and_delayed_packets_never_raise_or_turn_time_back(relay, changes):
    datagrams = [[now_s, bytearray(data)] for now_s, data in wire(relay, simulated(duration_s=3.01))]
    for which, at, byte, delay_s in changes:
        datagrams[which][1][at % len(datagrams[which][1])] = byte
        datagrams[which][0] += delay_s
    heard = Heard(relay, sorted((now_s, bytes(data)) for now_s, data in datagrams))
    assert all(np.isfinite(chunk.times_s).all() for chunk in heard.ppg)


@both_relays
def test_a_real_recording_reads_the_same_over_the_wire_as_from_its_file(relay, emotibit_files):
    path = emotibit_files["clean"]
    heard = Heard(relay, wire(relay, open_file(path).timed_packets(), jitter_s=0.06))
    assert heard.rmssd_ms == pytest.approx([reading.values["rmssd_ms"] for reading in analyze(path)], rel=0.05)
    assert (heard.gaps, heard.status.malformed_packets) == (0, 0)


def test_heart_rate_agrees_with_the_devices_own_beats(emotibit_files):
    for name in ("clean", "overflow"):
        packets = list(open_file(emotibit_files[name]).timed_packets())
        intervals_ms = [float(packet.payload[0]) for due_s, packet in packets if packet.tag == "BI" and 40 < due_s < 70]
        reading = next(reading for reading in analyze(emotibit_files[name]) if round(reading.end_s) == 70)
        assert reading.values["heart_rate_bpm"] == pytest.approx(60_000 / np.mean(intervals_ms), abs=1.5)


def test_real_shaking_and_lost_contact_are_invalid_and_notes_and_status_are_kept(emotibit_files):
    heard = Heard(UdpRelay, wire(UdpRelay, open_file(emotibit_files["clipping"]).timed_packets()))
    assert all("movement" in reading.reason for reading in heard.readings[:5])
    assert [item.kind for item in heard.items if isinstance(item, Event)] == ["marker"]
    assert heard.status.clipped_samples >= 14
    assert 0 < heard.status.battery_percent <= 100


def test_a_real_overflow_shows_as_a_gap(emotibit_files):
    (ppg,) = open_file(emotibit_files["overflow"]).read(["ppg"])
    assert np.sort(np.diff(ppg.times_s))[-2:] == pytest.approx([0.04, 1.63], abs=0.06)


@both_firmwares
@pytest.mark.parametrize("synced", [True, False])
def test_an_sd_card_file_from_a_slow_clock_is_corrected(tmp_path, rate_hz, synced):
    lines = []
    for at, (due_s, packet) in enumerate(simulated(rate_hz)):
        lines.append(packet._replace(stamp_ms=round(packet.stamp_ms / 1.03)).line())
        if synced and at % 250 == 0:
            wall = f"2026-01-01_10-{int(due_s // 60):02}-{due_s % 60:09.6f}".replace(".", "-")
            lines.append(f"{round(packet.stamp_ms / 1.03)},1,1,TL,1,100,{wall}")
    (tmp_path / "sd.csv").write_text("\n".join(lines) + "\n81,1,3,PI,1")
    (ppg,) = open_file(tmp_path / "sd.csv").read(["ppg"])
    assert 1 / np.diff(ppg.times_s).mean() == pytest.approx(rate_hz, rel=0.001 if synced else 0.006)


@pytest.mark.parametrize("separator", [";", "\t", ", ", '","'])
def test_an_sd_card_file_saved_again_by_a_spreadsheet_reads_the_same(tmp_path, separator):
    lines = [packet.line() for _, packet in simulated(duration_s=5)]
    edge, mark = '"' * ('"' in separator), "," if separator == ";" else "."
    (tmp_path / "a.csv").write_text("\n".join(lines))
    (tmp_path / "b.csv").write_text(
        "\n".join(edge + line.replace(",", separator).replace(".", mark) + edge for line in lines)
    )
    for plain, resaved in zip(*(open_file(tmp_path / name).read() for name in ("a.csv", "b.csv")), strict=True):
        assert np.array_equal(plain.samples, resaved.samples)


@both_relays
def test_any_other_file_can_be_sent_with_its_gaps(relay, tmp_path):
    ppg = pulse(beat_times(), 65, 125)
    ppg[5000:5125] = np.nan
    np.savez(tmp_path / "a.npz", ppg=ppg, ppg_rate=125)
    heard = Heard(relay, wire(relay, sender.packets(Scenario(open_file(tmp_path / "a.npz")))))
    assert heard.gaps == 1
    assert heard.rmssd_ms[:7] == pytest.approx([r.values["rmssd_ms"] for r in analyze(tmp_path / "a.npz")][:7], abs=2.5)
