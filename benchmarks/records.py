"""A yielding oscillator under the shipped records, beside OpenSeesPy: `python -m benchmarks.records`.

All take steps of 0.005 s. OpenSees makes them in one call of `analyze`, and keeps the peak with a recorder, which is
its fastest way. Reading the records and starting up are left out.
"""

import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import openseespy.opensees as ops

from benchmarks.timing import best_seconds, print_table
from studies import opensees_oscillator
from tests import harness
from tests.records.yielding import MODELS, OSCILLATOR, under_shipped_records


def by_opensees(ground, file):
    peaks = []
    for record in map(ground.scaled, range(len(ground.names))):
        opensees_oscillator.build(record.acceleration, record.dt, **OSCILLATOR)
        ops.recorder("EnvelopeNode", "-file", str(file), "-precision", 9, "-node", 2, "-dof", 1, "disp")
        ops.analyze(round(record.duration / 0.005), 0.005)
        ops.wipe()
        peaks.append(np.loadtxt(file)[-1])
    return np.array(peaks)


def main():
    sources = {name: harness.problem(under_shipped_records(name)).model for name in MODELS}
    ground = sources["state equations"].source.shaken_by
    count = len(ground.names)

    def peaks(name, each):
        return sources[name].evaluate({"ground_record": np.arange(count * each) % count}, count * each)[0]

    with tempfile.TemporaryDirectory() as folder:
        peer = partial(by_opensees, ground, Path(folder, "peak.txt"))
        own = {(name, each): partial(peaks, name, each) for name in MODELS for each in (1, 50)}
        seconds, exact = best_seconds({"peer": peer, **own}), peer()
    rows = [["OpenSeesPy", 1, 1e3 * seconds["peer"] / count, 1.0, "-"]]
    for name, each in own:
        difference = abs(peaks(name, 1) / exact - 1).max()
        taken = seconds[name, each] / each
        rows.append([name, each, 1e3 * taken / count, round(seconds["peer"] / taken), f"{difference:.2%}"])
    print_table(["model", "samples of each record", "ms a sample", "times as fast", "largest difference in peak"], rows)


if __name__ == "__main__":
    main()
