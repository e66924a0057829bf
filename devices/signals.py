"""What labs call each signal, and the units that they give it in."""

import re

_NAMES = {
    "ibi": r"ibi|rri?|nni?|r r|intervals?",
    "ppg": r"ppg\w*|pleth\w*|bvp",
    "ecg": r"e[ck]g\w*",
    "eda": r"eda|gsr|sc|skin conductance",
    "abp": r"abp|art|bp|cnap|finapres|blood pressure",
    "acc": r"acc|accel\w*",
    "emg": r"emg\d*",
    "bsp": r"bsp\d*",
}
_ECG_LEAD = r"(lead )?(i{1,3}|mlii|mcl1|v[1-6]?|av[rlf])"
SIGNALS = tuple(_NAMES)
MANY_CHANNELS = ("acc", "emg", "bsp")

_VOLTS = {"mv": 1.0, "uv": 1e-3, "microvolts": 1e-3, "millivolts": 1.0, "v": 1e3, "volts": 1e3}
# From a unit, in lower case and with u for µ, to ours.
SCALES = {
    "abp": {"mmhg": 1.0, "kpa": 7.50062, "v": 100.0, "volts": 100.0},  # volts as the CNAP is believed to give them
    "acc": {"g": 1.0, "mg": 1e-3, **dict.fromkeys(("m/s2", "m/s²", "m/s^2"), 1 / 9.80665)},
    "bsp": _VOLTS,
    "ecg": _VOLTS,
    "eda": {"us": 1.0, "microsiemens": 1.0, "ns": 1e-3, "ms": 1e3, "s": 1e6},
    "emg": _VOLTS,
}


def signal_of(label: str) -> str | None:
    """The signal that a channel's name suggests, such as `ppg` for `PLETH,` or `ecg` for `A: EKG`."""
    words = " ".join(re.findall(r"[a-z0-9]+", label.lower()))
    if re.fullmatch(_ECG_LEAD, words):
        return "ecg"
    return next((signal for signal, names in _NAMES.items() if re.search(rf"\b({names})\b", words)), None)


def scale_of(signal: str, unit: str) -> float | None:
    """The factor to our unit; None if the unit is not known for that signal."""
    unit = unit.strip().lower().replace("µ", "u").replace("μ", "u")
    return SCALES[signal].get(unit) if unit and signal in SCALES else 1.0
