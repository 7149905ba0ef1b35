"""CPU time of the predictive detector in the control loop, on an hour of a transient.

python benchmarks/steady_cost.py
"""

import time

import numpy as np

from rigd.analysis.steady import make_detector
from rigd.protocols.settings import SteadySettings

SETTINGS = SteadySettings().model_copy(update={"cycle": 300.0, "coupled": True})


def cost(channels, rate, dropouts):
    """The mean and the longest update, in seconds of this thread's time."""
    rng = np.random.default_rng(0)
    times = np.arange(0, 3600, 1 / rate)
    rows = 280 + 10 * np.exp(-times / 600)[:, None] + rng.normal(0, 0.03, (len(times), channels))
    if dropouts:
        for column, start in zip(rows.T, rng.uniform(0, 3600, channels), strict=True):
            column[(times - start) % 600 < 55] = np.nan
    samples = list(zip(times.tolist(), rows, strict=True))
    detector, start = make_detector(SETTINGS, [0.1] * channels), time.thread_time()
    for sample in samples:
        detector.update(*sample)
    mean = (time.thread_time() - start) / len(samples)
    detector, longest = make_detector(SETTINGS, [0.1] * channels), 0.0
    for sample in samples:
        start = time.thread_time()
        detector.update(*sample)
        longest = max(longest, time.thread_time() - start)
    return mean, longest


if __name__ == "__main__":
    for channels, rate, dropouts in [(32, 1, False), (64, 10, False), (64, 10, True), (640, 10, False)]:
        mean, longest = cost(channels, rate, dropouts)
        case = f"{channels} channels at {rate} Hz" + ", each with its own dropouts" * dropouts
        print(f"{case}: mean {mean * 1e6:.0f} µs, longest {longest * 1e3:.1f} ms")
