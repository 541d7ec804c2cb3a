"""A Wiener inverse of each view's blur."""

import numpy as np
from scipy import fft

from .._base.arrays import Array
from .._base.threads import cut, for_each

_VIEWS_AT_ONCE = 8
# The blur is undone down to where its power is this share of the noise in the data...
_FLOOR_PER_NOISE = 0.25
# ...but no further than this, since one kernel stands for all depths.
_LEAST_FLOOR = 0.02


def deblurred(data: Array, kernels: Array, noise: float, workers: int) -> Array:
    """`kernels` has the image of a point for each view, centred on odd sides.

    The body is taken to go on past the detector's edges as it is at them.
    """
    floor, sides = max(_FLOOR_PER_NOISE * noise, _LEAST_FLOOR), data.shape[1:]
    margins = [side // 2 for side in kernels.shape[1:]]
    size = [fft.next_fast_len(n + 4 * m, real=True) for n, m in zip(sides, margins, strict=True)]
    padding = [((to - n) // 2, (to - n + 1) // 2) for to, n in zip(size, sides, strict=True)]
    inner = [slice(before, before + n) for (before, _), n in zip(padding, sides, strict=True)]
    delay = np.add.outer(fft.fftfreq(size[0]) * margins[0], fft.rfftfreq(size[1]) * margins[1])
    centring = np.exp(2j * np.pi * delay).astype(np.result_type(data, 1j))
    out = np.empty_like(data)

    def restore(views: slice) -> None:
        response = fft.rfft2(kernels[views], size) * centring
        power = np.abs(response) ** 2
        kept = power[:, :1, :1]  # the gain at frequency 0 is exact, so no count is lost
        spectrum = fft.rfft2(np.pad(data[views], [(0, 0), *padding], "edge"))
        spectrum *= response.conj() * ((1 + floor) / (power + floor * kept))
        out[views] = fft.irfft2(spectrum, size)[:, inner[0], inner[1]]

    for_each(restore, cut(len(data), _VIEWS_AT_ONCE), workers)
    return out
