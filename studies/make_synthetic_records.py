"""Writes the SYNTHETIC ground motions in `synthetic_records/`: `python make_synthetic_records.py [FOLDER]`.

They are no earthquakes, and serve only to show how a study works. Each is white noise through a Kanai–Tajimi filter
for the soil and a Clough–Penzien filter against drift, under an envelope. The soil, the length and the time step vary.
"""

import sys
from pathlib import Path

import numpy as np

COUNT = 20


def motion(number):
    """Returns the accelerations in g, and their time step."""
    random = np.random.RandomState(number)  # whose draws no release of NumPy changes
    dt, duration = (0.01, 0.02, 0.02)[number % 3], random.uniform(12, 24)
    times = np.arange(round(duration / dt)) * dt
    s = 2j * np.pi * np.fft.rfftfreq(len(times), dt)
    soil, damping, corner = 2 * np.pi * random.lognormal(np.log(2.2), 0.45), random.uniform(0.3, 0.6), 2 * np.pi * 0.2
    gain = (soil**2 + 2 * damping * soil * s) / (s**2 + 2 * damping * soil * s + soil**2)
    gain *= s**2 / (s**2 + 1.2 * corner * s + corner**2)
    rise = times / (duration * random.uniform(0.12, 0.25))
    noise = random.standard_normal(len(times)) * (rise * np.exp(1 - rise)) ** 2
    values = np.fft.irfft(gain * np.fft.rfft(noise), len(times))
    return values * random.lognormal(np.log(0.3), 0.3) / np.abs(values).max(), dt


def main(folder):
    folder.mkdir(exist_ok=True)
    for number in range(1, COUNT + 1):
        values, dt = motion(number)
        lines = [
            "SYNTHETIC GROUND MOTION, NOT A RECORDED EARTHQUAKE",
            f"Filtered noise number {number}, from make_synthetic_records.py",
            "ACCELERATION TIME SERIES IN UNITS OF G",
            f"NPTS= {len(values)}, DT= {dt} SEC",
            *("".join(f"{value:9.5f}" for value in values[at : at + 10]) for at in range(0, len(values), 10)),
        ]
        (folder / f"synthetic_{number:02d}.AT2").write_text("\n".join(lines) + "\n", newline="\n")


if __name__ == "__main__":
    main(Path(sys.argv[1]) if sys.argv[1:] else Path(__file__).with_name("synthetic_records"))
