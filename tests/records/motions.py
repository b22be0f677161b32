"""Made-up ground motions, and studies that use them."""

import numpy as np

import relstudy

G = 9.80665
OSCILLATOR = {"x": "v", "v": "-2*0.05*omega*v - omega**2*x - ground"}


def motion(seed, points=500):
    """Smoothed noise that swells and fades, in m/s²."""
    noise = np.convolve(np.random.default_rng(seed).standard_normal(points + 4), np.hanning(5), "valid")
    return noise * np.sin(np.linspace(0.1, 3.1, points))


def at2(values, dt, counts="NPTS= {n:6d}, DT= {dt:8.4f} SEC,", quantity="ACCELERATION TIME SERIES IN UNITS OF G"):
    """The values are in g."""
    rows = ["".join(f"{value:15.7E}" for value in values[at : at + 5]) for at in range(0, len(values), 5)]
    head = ["PEER NGA STRONG MOTION DATABASE RECORD", "Made up, 1/1/2000, 090", quantity]
    return "\n".join([*head, counts.format(n=len(values), dt=dt), *rows, ""])


def write(folder, name, values, dt=0.01):
    folder.mkdir(parents=True, exist_ok=True)
    (folder / f"{name}.AT2").write_text(at2(np.asarray(values) / G, dt))


def mixed(folder):
    """Writes records of different lengths and steps, and returns them in the order of their names."""
    shapes = [(400, 0.02), (900, 0.005), (500, 0.01), (300, 0.01), (250, 0.02)]
    records = [(motion(seed, points), dt) for seed, (points, dt) in enumerate(shapes)]
    for number, record in enumerate(records):
        write(folder, f"r{number}", *record)
    return records


def pulses(folder, peaks):
    """Writes a record for each peak, for models that read only that."""
    for number, peak in enumerate(peaks):
        write(folder, f"p{number:02d}", [0, peak, 1e-3 * peak * number / len(peaks)])


def study(folder, scale=None, **tables):
    return relstudy.Study(records={"files": [f"{folder}/*.AT2"], "scale": scale}, **tables)


def run(folder, scale=None, **tables):
    return relstudy.run(study(folder, scale, **tables), folder / "out", workers=0, quiet=True)
