"""What labs call each signal, and the units that they give it in."""

import re
from typing import NamedTuple

import numpy as np

from affectloop.messages import Floats

# The patterns are tried in this order, because "ECG R-R" is intervals and "Pulse rate" is no pulse wave.
_NAMES = {
    "ibi": r"(ibis?|rri?s?|(rr|nn|inter ?beat) ?intervals?)(data|values?|ms)?|nni?|r r|ppi|pp interval|^intervals?",
    "hr": r"hr|heart ?rate|pulse ?rate|bpm|(ecg|ppg) rate",
    "ppg": r"ppg\w*|pleth?|plethysmo\w*|photopleth\w*|bvp|pulse(wave\w*)?",
    "ecg": r"e[ck]g\w*|electrocardio\w*",
    "eda": r"eda|gsr|scl?|skin ?(conductance|resistance)|electrodermal|galvanic",
    "abp": r"abp|art|bp|cnap|finapres|blood pressure",
    "acc": r"acc[xyz]?|accel\w*",
    "emg": r"[fs]?emg",
    "bsp": r"bsp",
}
_ECG_LEAD = r"(lead )?(i{1,3}|mlii|mcl1|v[1-6]?|av[rlf])"
_BELT = (
    r"resp|rsp(100c)?|respirat\w*|breath(ing)?|"
    r"^(rip|pzt|thor(ax|acic)?|abdo(men|minal)?|chest(?= belt))(?=\d*( belt| effort| res)?$)"
)
# With one of these words, a name is that of a measure of breathing, or of a participant's response in a task.
_NO_BELT = (
    r"rates?|[rb]r?pm|br|min(ute)?|freq\w*|intervals?|period|amp(litude)?|depth|rvt|symmetry|sinus|"
    r"rt|keys?|corr(ect)?|pacer|guide|target"
)
# A name with one of these words says something about a signal, and is not the signal.
_ABOUT_A_SIGNAL = (
    r"quality|status|range|peaks?|onsets?|phase|phasic|time|timestamps?|valid|flags?|confidence|artifacts?|"
    r"differentiated|derivative|markers?|triggers?|events?|count|variability|pulse pressure|transit|"
    r"sd|std|stdev|rmssd|sdnn"
)
_SUMMARY = r"mean|median|avg|average|min|max|rms"  # of intervals, it is no list of them
_ABOUT_BREATHING = r"resp|respirat\w*|breath\w*"

SIGNALS = ("ibi", "ppg", "ecg", "eda", "abp", "acc", "emg", "bsp", "hr", "resp")
MANY_CHANNELS = ("acc", "emg", "bsp")  # the signals that have more than one channel


class Unit(NamedTuple):
    """How values in some unit become values in ours."""

    factor: float = 1.0
    is_inverse: bool = False  # a resistance, where we want a conductance

    def to_ours(self, values: Floats) -> Floats:
        """Convert values from this unit to ours. A resistance of 0 or less becomes a missing sample."""
        if self.is_inverse:
            resistances = np.where(values > 0, values, np.nan)
            with np.errstate(over="ignore"):
                return self.factor / resistances
        if self.factor == 1:
            return values
        return values * self.factor

    def from_ours(self, values: Floats) -> Floats:
        """Convert values from our unit to this one, as a simulator needs to."""
        if self.is_inverse:
            return self.to_ours(values)  # dividing the factor by a value undoes itself
        return values / self.factor


def _spelt(unit: Unit, spellings: str) -> dict[str, Unit]:
    """The same unit under each of the spellings, which have spaces between them."""
    return dict.fromkeys(spellings.split(), unit)


_VOLTS = {
    **_spelt(Unit(), "mv millivolt millivolts mvolt mvolts"),
    **_spelt(Unit(1e-3), "uv microvolt microvolts uvolt uvolts"),
    **_spelt(Unit(1e-6), "nv nanovolts"),
    **_spelt(Unit(1e3), "v volt volts"),
}
# The units that each signal may come in. They are spelt in lower case, with no spaces, and with u for µ.
UNITS_OF = {
    "abp": {
        **_spelt(Unit(), "mmhg"),
        **_spelt(Unit(7.50062), "kpa"),
        **_spelt(Unit(100.0), "v volt volts"),  # as the CNAP is believed to give them
    },
    "acc": {
        **_spelt(Unit(), "g"),
        **_spelt(Unit(1e-3), "mg millig"),
        **_spelt(Unit(1 / 9.80665), "m/s2 m/s² m/s^2 m/(s^2) m/s/s"),
    },
    "bsp": _VOLTS,
    "ecg": _VOLTS,
    "eda": {
        **_spelt(Unit(), "us microsiemens microsiemen usiemens micros umho umhos micromho micromhos"),
        **_spelt(Unit(1e-3), "ns nanosiemens"),
        **_spelt(Unit(1e3), "ms millisiemens"),
        **_spelt(Unit(1e6), "s siemens"),
        **_spelt(Unit(1e3, is_inverse=True), "kohm kohms kiloohm kiloohms kilohm kilohms"),
        **_spelt(Unit(1e6, is_inverse=True), "ohm ohms"),
        **_spelt(Unit(1.0, is_inverse=True), "mohm mohms megaohm megaohms megohm megohms"),
    },
    "emg": _VOLTS,
    "hr": {
        **_spelt(Unit(), "bpm 1/min /min beats/min beats/minute beatsperminute b/min min-1 count/min"),
        **_spelt(Unit(60.0), "hz"),
    },
    "ibi": {
        **_spelt(Unit(), "s sec secs second seconds"),
        **_spelt(Unit(1e-3), "ms msec msecs millis millisecond milliseconds"),
        **_spelt(Unit(1e-6), "us usec microsecond microseconds"),
        **_spelt(Unit(1e-9), "ns nanoseconds"),
        **_spelt(Unit(1 / 1024), "1/1024s 1/1024 1/1024sec s/1024 1/1024seconds"),
    },
}
# How people write the units. Those of skin conductance are apart, since its "ms" is no millisecond.
_WRITTEN_SKIN_UNITS = {"us": "µS", "ns": "nS", "ms": "mS", "s": "S", "kohm": "kΩ", "ohm": "Ω", "mohm": "MΩ"}
_WRITTEN_UNITS = {"mv": "mV", "uv": "µV", "nv": "nV", "v": "V", "mmhg": "mmHg", "kpa": "kPa", "us": "µs", "hz": "Hz"}
_NO_UNIT = re.compile(r"[-–—?*]*|n/?a|none|no_?units?|unitless|unknown|a\.?u\.?|arbitrary|raw|adc|adu|counts?|nu")  # noqa: RUF001


def signal_of(label: str) -> str | None:
    """The signal that a channel's name suggests, such as `ppg` for `PLETH,` or `eda` for `EDA1`."""
    words = " ".join(re.findall(r"[a-z0-9]+", label.lower()))
    if re.fullmatch(_ECG_LEAD, words):
        return "ecg"
    named = [signal for signal, names in _NAMES.items() if _has_word(words, names)]
    if not named and _has_word(words, _BELT):
        return None if _has_word(words, f"{_NO_BELT}|{_ABOUT_A_SIGNAL}") else "resp"
    if not named or is_about_a_signal(label):
        return None
    if named[0] == "ibi" and _has_word(words, _SUMMARY):
        return None
    return named[0]


def _has_word(words: str, pattern: str) -> bool:
    """Whether one of the words matches, with or without a number after it."""
    return bool(re.search(rf"\b({pattern})\d*\b", words))


def is_about_a_signal(label: str) -> bool:
    """Whether a name such as `ppg_quality`, `ECG_R_Peaks` or `ECG_RESP` only describes a signal, or is of breathing."""
    words = " ".join(re.findall(r"[a-z]+", label.lower()))
    return _has_word(words, f"{_ABOUT_A_SIGNAL}|{_ABOUT_BREATHING}")


def unit_spelling(unit: str) -> str:
    """A unit as `UNITS_OF` spells it. Empty for one that says nothing, such as `-` or `counts`."""
    spelling = re.sub(r"\s", "", unit.lower())
    spelling = micro_as_u(spelling).replace("ω", "ohm")
    return "" if _NO_UNIT.fullmatch(spelling) else spelling


def micro_as_u(text: str) -> str:
    """Write the micro sign, and the Greek letter that looks the same, as u."""
    return text.replace("µ", "u").replace("μ", "u")


def unit_of(signal: str, unit: str) -> Unit | None:
    """The conversion from a written unit to ours. None if that unit is not known for the signal."""
    spelling = unit_spelling(unit)
    if not spelling or signal not in UNITS_OF:
        return Unit()
    return UNITS_OF[signal].get(spelling)


def unit_name(signal: str, unit: Unit) -> str:
    """One of a signal's units, as people write it."""
    spelling = next(spelling for spelling, known in UNITS_OF[signal].items() if known == unit)
    written = _WRITTEN_SKIN_UNITS if signal == "eda" else _WRITTEN_UNITS
    return written.get(spelling, spelling)
