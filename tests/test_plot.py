import numpy as np
from matplotlib.legend import Legend

from spect_ext import plot


def test_the_legend_covers_no_curve_and_no_image():
    noise = np.random.default_rng(0).random((4, 32, 32))
    figure = plot.compare({f"method {i}\nits error": image for i, image in enumerate(noise)})
    figure.draw_without_rendering()
    (legend,) = figure.findobj(Legend)
    assert [text.get_text() for text in legend.get_texts()] == [f"method {i}" for i in range(4)]
    box = legend.get_window_extent()
    assert not any(box.overlaps(axes.get_tightbbox()) for axes in figure.axes)
    assert all(figure.bbox.contains(*corner) for corner in box.corners())
