"""Optional packages, each with an error that says what to install."""

import importlib
from typing import Any

from affectloop.errors import InputError

# Extra: the module that it brings, and what it is for.
EXTRAS = {
    "lstm": ("torch", "training an LSTM"),
    "dask": ("distributed", "a Dask cluster"),
    "nidaq": ("nidaqmx", "NI-DAQ and CNAP"),
    "procomp": ("comtypes.client", "ProComp, on Windows"),
    "brainflow": ("brainflow", "BrainFlow boards"),
    "tdms": ("nptdms", "LabVIEW .tdms files"),
    "wfdb": ("wfdb", "WFDB files"),
    "edf": ("edfio", "EDF files"),
}


def require(extra: str) -> Any:
    module, purpose = EXTRAS[extra]
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise InputError(
            f"For {purpose}, affectloop needs its '{extra}' extra ({error}). In its folder, run "
            f'`python start.py add {extra}`, or `pip install ".[{extra}]"`.'
        ) from None
