import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from relstudy.errors import UsageError
from relstudy.store import journal as module
from relstudy.store.codec import decode, encode
from relstudy.store.journal import MAGIC, ONE, Journal, Record

A, B = b"a" * 32, b"b" * 32


def write(path, records, **options):
    journal = Journal(path, **options)
    journal.append(records)
    return journal


def test_data_comes_back_exactly():
    array = np.array([[np.nan, -0.0], [np.inf, 1e-310]]).T
    back = decode(encode({"a": [array, np.array([True, False]), np.float64(0.1), None, ("é", 2**40)]}))["a"]
    assert back[0].tobytes() == array.tobytes()
    assert back[1].dtype == bool
    assert back[2:] == [0.1, None, ["é", 2**40]]
    with pytest.raises(TypeError, match="cannot hold"):
        encode(object())


runs = st.tuples(st.integers(0, 20), st.integers(1, 8)).map(lambda pair: range(pair[0], sum(pair)))


@given(st.lists(runs, max_size=8), runs)
def test_each_block_comes_from_the_last_record_that_holds_it(tmp_path_factory, written, asked):
    path = tmp_path_factory.mktemp("journal") / "j"
    write(path, [Record(A, blocks, False, bytes([n])) for n, blocks in enumerate(written)]).close()
    expected = {block: n for n, blocks in enumerate(written) for block in blocks if block in asked}
    journal = Journal(path)
    assert [block for gap in journal.missing(A, asked) for block in gap] == sorted(set(asked) - set(expected))
    if written:
        found = [(block, record.payload[0]) for record, blocks in journal.read(A, asked) for block in blocks]
        assert found == sorted(expected.items())
    journal.close()


@pytest.mark.parametrize("damage", ["cut", "flip"])
def test_damage_at_any_byte_costs_only_the_records_that_it_touches(tmp_path, monkeypatch, damage):
    monkeypatch.setattr("os.fsync", lambda descriptor: None)
    path, ends = tmp_path / "j", []
    records = [Record(bytes([n]) * 32, ONE, False, MAGIC * n + b"end") for n in range(3)]
    for group in [[], *([record] for record in records)]:
        write(path, group).close()
        ends.append(path.stat().st_size)
    whole = path.read_bytes()
    for at in range(len(whole)):
        path.write_bytes(whole[:at] + (b"" if damage == "cut" else bytes([whole[at] ^ 0x55]) + whole[at + 1 :]))
        write(path, [Record(B, ONE, False, b"later")]).close()
        journal = Journal(path)
        for record, start, end in zip(records, ends, ends[1:], strict=False):
            survives = at >= end or (damage == "flip" and at < start)
            assert journal.holds(record.key) == survives
            assert not survives or journal.get(record.key) == record
        assert journal.get(B).payload == b"later"
        journal.close()


def test_records_with_invalid_samples_can_be_replaced_for_good(tmp_path):
    path = tmp_path / "j"
    write(path, [Record(A, ONE, True, b"bad"), Record(B, ONE, False, b"good")]).close()
    journal = Journal(path, forget_invalid=True)
    assert (journal.holds(A), journal.holds(B)) == (False, True)
    journal.append([Record(A, ONE, False, b"mended")])
    journal.close()
    journal = Journal(path)
    assert journal.get(A).payload == b"mended"
    journal.close()


def test_a_newer_format_is_refused_and_left_alone(tmp_path, monkeypatch):
    with monkeypatch.context() as later:
        later.setattr(module, "FORMAT_VERSION", 99)
        Journal(tmp_path / "j").close()
    before = (tmp_path / "j").read_bytes()
    with pytest.raises(UsageError, match="format version 99"):
        Journal(tmp_path / "j")
    assert (tmp_path / "j").read_bytes() == before
