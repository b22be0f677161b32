"""Each format is read as it comes, and a file that cannot be trusted is refused."""

import csv
import re

import numpy as np
import pytest
from scipy import signal

from relstudy.errors import Mistake
from relstudy.models.records.accelerogram import Accelerogram
from relstudy.study.reading.accelerograms import read_record
from tests.records.motions import G, at2, motion
from tests.running import command

A = motion(1, 203)
A -= A.mean()
PEER = at2(A / G, 0.01)


def knet(duration="2.03"):
    counts = np.round(100 * A * 8223790 / 7845).astype(int) - 11657
    head = [
        *("Origin Time       2018/01/24 19:51:00", "Mag.              6.2", "Sampling Freq(Hz) 100Hz"),
        *(f"Duration Time(s)  {duration}", "Dir.              E-W", "Scale Factor      7845(gal)/8223790"),
        *(f"Max. Acc. (gal)   {100 * abs(A).max():.3f}", "Last Correction   2018/01/24 19:51:41", "Memo.             "),
    ]
    return "\n".join([*head, *("".join(f"{count:8d} " for count in counts[at : at + 8]) for at in range(0, 203, 8))])


def esm(kind="ACCELERATION", unit="cm/s^2", count=203):
    head = ["EVENT_NAME: MADE UP", "MAGNITUDE_W: ", "SAMPLING_INTERVAL_S: 0.010000", f"NDATA: {count}"]
    head += [f"UNITS: {unit}", "PGA_CM/S^2: -1.5", f"DATA_TYPE: {kind}", "USER4: 17", "USER5: "]
    return "\n".join([*head, *(f"{100 * value:.6f}" for value in A)])


def itaca(heading="Accelaration time series in m/s/s"):
    head = ["Event Date & Time             : 2009-04-06 01:32:39", "Time Increment (s)            : 0.01"]
    head += ["Number of Data                : 203", "PGA (m/s/s)                   : 7.7132247E-03", heading]
    return "\n".join([*head, *("".join(f"{value:14.7E}" for value in A[at : at + 5]) for at in range(0, 203, 5))])


def columns(head="", between=" ", start=0):
    return head + "".join(f"{(start + at) / 100:.2f}{between}{value:.7f}\n" for at, value in enumerate(A))


def read(text, tmp_path, unit=None, name="record.txt"):
    (tmp_path / name).write_bytes(text if isinstance(text, bytes) else text.encode())
    return read_record(tmp_path / name, unit)


STATING_THEIR_UNIT = {
    "peer": PEER,
    "old peer": at2(A / G, 0.01, "{n}    {dt:.4f}    NPTS, DT", "ACCELERATION TIME HISTORY IN UNITS OF G. FILTER 0.1"),
    "no leading zero": at2(A / G, 0.01, "npts={n}, dt=.01"),
    "touching": re.sub(" +-", "-", PEER),
    "CR CR LF": PEER.replace("\n", "\r\r\n"),
    "text below": PEER + "*** End of 203 values ***\n12 more words\n",
    "peer in cm": at2(100 * A, 0.01, quantity="ACCELERATION TIME SERIES IN UNITS OF CM/SEC/SEC"),
    "utf-16": PEER.encode("utf-16"),
    "knet": knet(),
    "esm": esm(),
    "itaca": itaca(),
}
TWO_COLUMNS = {
    "bare": columns(),
    "tabs from the first step": columns(between="\t", start=1),
    "csv": columns("time,acc (m/s2)\n", ","),
    "titles": columns("Kobe\n1995\n\nTime[s]  Accel[m/s^2]\n", "   "),
    "count and step": columns("203 0.01\n"),
    "decimal commas": columns("t;a\n", ";").replace(".", ","),
    "decimal commas and spaces": columns().replace(".", ","),
    "note below": columns("# npts 203\n") + "\nSource: made up\n",
}


@pytest.mark.parametrize("name", STATING_THEIR_UNIT | TWO_COLUMNS)
def test_formats(name, tmp_path):
    text, unit = (TWO_COLUMNS[name], "m/s2") if name in TWO_COLUMNS else (STATING_THEIR_UNIT[name], "cm/s2")
    record = read(text, tmp_path, unit)
    assert record.dt == 0.01
    np.testing.assert_allclose(record.acceleration, A, atol=1e-5)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (PEER.replace("203,", "204,"), "has 203 values, but its header says 204"),
        (PEER.replace("203,", "200,"), "has 203 values, but its header says 200"),
        (PEER[:-5], "ends in the middle of the number"),
        (PEER.replace("E-02", "NaN", 1), "values before .* but its header says 203"),
        (PEER.replace("0.0100", "0.0000"), "time step of 0 s"),
        (at2(A, 0.01, quantity="VELOCITY TIME SERIES IN UNITS OF CM/S"), "holds velocities"),
        (at2(A, 0.01, quantity="DISPLACEMENT TIME HISTORY IN UNITS OF CM"), "holds displacements"),
        (at2(A, 0.01, quantity="ACCELERATION TIME SERIES IN UNITS OF IN/S2"), "has the unit 'IN/S2'"),
        (knet("3"), "has 203 values, but its header says 300"),
        (esm(count=202), "its header says 202"),
        (esm("VELOCITY", "cm/s"), "holds velocities"),
        (esm("ACCELERATION RESPONSE SPECTRUM"), "holds a spectrum"),
        (itaca("Velocity time series in m/s"), "holds velocities"),
        (columns().replace("0.50 ", "0.502 "), "uneven time steps: .* before row 5[12]"),
        (re.sub(r"0\.50 .*\n", "", columns()), "uneven time steps: 0.02 s before row 51"),
        (re.sub(r"0\.50 .*\n", "0.50 n/a\n", columns()), "'0.50 n/a' in row 51"),
        ("t,a\n0,NaN\n" + columns(between=",", start=1), "'0 NaN' in row 2"),
        ("Velocity\nKobe\n090\nx y\n" + columns(), "holds velocities"),
        (columns() + "2.03 n/a\n", "in row 204"),
        (columns("204 0.01\n"), "has 203 rows, but its first row says 204"),
        (columns("203 0.02\n"), "time step of 0.01 s, but its first row says 0.02"),
        (columns("time vel\n"), "holds velocities"),
        (columns("t (s),a (g)\n", ","), "says g, but the unit is given as m/s2"),
        (columns("t (ms),a\n", ","), "times in seconds"),
        (columns(between=" 0.1 "), "not two numbers"),
        ("\n".join(map(str, A)), "not two numbers"),
        ("", "no known format"),
    ],
    ids=lambda text: text[-30:],
)
def test_refusals(text, words, tmp_path):
    with pytest.raises(Mistake, match=words):
        read(text, tmp_path, "m/s2")


@pytest.mark.parametrize("text", [columns("time,acc (g)\n", ","), esm(unit="")], ids=["columns", "esm"])
def test_a_unit_is_never_guessed(text, tmp_path):
    with pytest.raises(Mistake, match="does not fix the unit"):
        read(text, tmp_path)


@pytest.mark.parametrize(("period", "damping"), [(0.01, 0.05), (0.5, 0.05), (0.5, 0), (20, 0.02), (1, 0.9)])
def test_the_spectrum_is_exact_for_a_record_that_is_linear_between_its_values(period, damping):
    omega, values = 2 * np.pi / period, A + 1  # which does not start at 0
    x = signal.lsim(([1], [1, 2 * damping * omega, omega**2]), values, np.arange(203) * 0.01)[1]
    assert Accelerogram(values, 0.01).sa(period, damping) == pytest.approx(omega**2 * abs(x).max(), 1e-8)


def test_the_command_lists_what_it_can_read_and_names_the_rest(tmp_path):
    paths = [tmp_path / name for name in ("a, b.AT2", "c.txt", "lost.AT2")]
    paths[0].write_text(PEER)
    paths[1].write_text(columns())
    done = command("records", *paths, "--period", 0.5, "--damping", 0.02, "--unit", "cm/s2")
    header, first, second = csv.reader(done.stdout.splitlines())
    expected = np.array([abs(A).max(), Accelerogram(A, 0.01).sa(0.5, 0.02)])
    assert header == ["file", "points", "dt", "pga", "sa"] and first[:3] == [str(paths[0]), "203", "0.01"]
    np.testing.assert_allclose(np.array([first[3:], second[3:]], float), [expected, expected / 100], 1e-5)
    assert done.exit_code == 2 and "lost.AT2: cannot be read" in done.stderr
