"""Reading back what a figure shows."""

from itertools import combinations

import numpy as np
from matplotlib.path import Path
from matplotlib.transforms import Affine2D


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


def overlapping(figure):
    """The pairs of labels that cover each other. A slanted label counts by its own corners, not by its bounding box."""
    figure.draw_without_rendering()
    labels = []
    for ax in figure.axes:
        labels += [ax.title, ax._left_title, ax.xaxis.label, ax.yaxis.label, *ax.texts]
        labels += ax.get_legend().get_texts() if ax.get_legend() else []
        for axis in (ax.xaxis, ax.yaxis):
            labels += [
                axis.offsetText,
                *(tick.label2 if tick.label2.get_visible() else tick.label1 for tick in axis._update_ticks()),
            ]
    outlines = [
        (label.get_text(), _outline(label)) for label in labels if label.get_visible() and label.get_text().strip()
    ]
    return [(a, b) for (a, first), (b, second) in combinations(outlines, 2) if first.intersects_path(second)]


def _outline(label):
    angle, box = label.get_rotation(), label.get_window_extent()
    label.set_rotation(0)
    width, height = label.get_window_extent().size
    label.set_rotation(angle)
    # A line of text is a little higher than its letters.
    shape = Affine2D().translate(-0.5, -0.5).scale(width, 0.9 * height).rotate_deg(angle)
    return Path.unit_rectangle().transformed(shape.translate(*box.get_points().mean(axis=0)))
