"""The same job in Timeflux, whose environment runs this file: OSC in, RMSSD of 30 s every 5 s by NeuroKit2, OSC out.

It records nothing and has no console. All players share one graph, which is Timeflux's cheapest arrangement.
"""

import neurokit2
import numpy as np
from timeflux.core.node import Node

RATE_HZ, WINDOW_S, HOP_S = 100, 30, 5


class Rmssd(Node):
    def __init__(self):
        self._samples, self._new = np.empty(0), 0

    def update(self):
        if not self.i.ready():
            return
        self._samples = np.append(self._samples, self.i.data.to_numpy())[-RATE_HZ * WINDOW_S :]
        self._new += self.i.data.size
        if len(self._samples) == RATE_HZ * WINDOW_S and self._new >= RATE_HZ * HOP_S:
            self._new = 0
            peaks = neurokit2.ppg_findpeaks(neurokit2.ppg_clean(-self._samples, RATE_HZ), RATE_HZ)["PPG_Peaks"]
            self.o.set([[float(1000 * np.sqrt(np.mean((np.diff(peaks, 2) / RATE_HZ) ** 2)))]])
