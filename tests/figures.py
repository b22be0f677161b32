"""Reading back what a figure shows."""

import numpy as np


def legend(ax):
    return [text.get_text().replace("\n", " ") for text in ax.get_legend().get_texts()]


def words(ax):
    return " | ".join(text.get_text().replace("\n", " ") for text in ax.texts)


def marks(ax, marker):
    """The x and y of every mark of that shape."""
    return np.concatenate([np.empty((0, 2)), *(line.get_xydata() for line in ax.lines if line.get_marker() == marker)])


def has_line(ax, y):
    drawn = [np.asarray(line.get_ydata(), float) for line in ax.lines if line.get_marker() == "None"]
    return any(values.shape == np.shape(y) and np.allclose(values, y, 1e-9, 0, equal_nan=True) for values in drawn)
