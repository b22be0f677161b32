import numpy as np

from relstudy.store.column import QuantityColumn


def test_values_of_any_length_and_labels_reach_their_places():
    column = QuantityColumn(("mode", "step"))
    column.add(3, [[1, 2]], {"mode": ("b",)})
    column.add(0, np.array([[3], [4]]), {"mode": ("a", "b"), "other": (1,)})
    column.add(2, [[5, 6]], {"mode": ("b",)})
    column.add(1, np.empty((0, 0)), {"mode": ()})
    assert [labels for dim, _, labels in column.axes() if dim == "mode"] == [("a", "b"), (), ("b",)]
    values = np.zeros((4, 2, 2))
    column.write_to(values, {"mode": {"a": 0, "b": 1}})
    assert values.tolist() == [[[3, 0], [4, 0]], [[0, 0], [0, 0]], [[0, 0], [5, 6]], [[0, 0], [1, 2]]]


def test_text_stays_text_and_a_column_grows_after_it_was_written():
    column, values = QuantityColumn(()), np.full(3, "", object)
    for position, text in ((2, "007"), (0, "a")):
        column.add(position, text, {})
        column.write_to(values, {})
    assert column.is_text
    assert values.tolist() == ["a", "", "007"]
