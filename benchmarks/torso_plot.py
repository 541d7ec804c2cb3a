"""The picture of error against time."""

from matplotlib import colormaps
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import FormatStrFormatter

_HIGHEST = 0.33  # above this an early iterate would only squeeze the rest
_STYLES = {
    "none": {"linestyle": ":"},
    "dual window": {"linestyle": "--", "markerfacecolor": "white"},
    "simulated": {"linestyle": "-"},
}


def plot(path, curves, ours, gridrec):
    """`curves` has the points of each (method, scatter), and `ours` the names of our methods."""
    figure = Figure(figsize=(11, 6.5), layout="constrained")
    above, below = figure.subplots(2, sharex=True, height_ratios=(1, 5))
    names = list(dict.fromkeys(name for name, _ in curves))
    mine, theirs = (
        (c for c in colormaps["tab10"].colors if len(set(c)) > 1),
        iter("^vsD"),
    )  # no grey
    looks = {}
    for name in names:
        marker, colour = ("o", next(mine)) if name in ours else (next(theirs), "k")
        looks[name] = {"marker": marker, "color": colour}
    for (name, scatter), points in curves.items():
        (above if scatter == "none" else below).semilogx(
            [point.seconds for point in points],
            [point.error for point in points],
            **looks[name] | _STYLES[scatter],
        )
    keys = [Line2D([], [], linestyle="", label=n.replace("`", ""), **looks[n]) for n in names]
    if gridrec:
        keys.append(above.axvline(gridrec, color="k", label="TomoPy gridrec (its time only)"))
    figure.legend(
        handles=keys,
        loc="outside right upper",
        frameon=False,
        title="Colours are ours, black the peers'",
    )
    keys = [
        Line2D([], [], color="0.4", marker="o", label=name, **_STYLES[name])
        for name in ("dual window", "simulated")
    ]
    below.legend(handles=keys, title="scatter estimate", loc="lower left", handlelength=3.5)
    above.set_title("Without attenuation correction", loc="left")
    above.set_ylim(0.6, 0.9)
    below.set_title("With it", loc="left")
    below.set_ylim(top=min(below.get_ylim()[1], _HIGHEST))
    below.set_xlabel("seconds on two cores, with scatter estimate and smoothing")
    below.xaxis.set_major_formatter(FormatStrFormatter("%g"))
    figure.supylabel("relative error inside the body", fontsize="medium")
    for axes in (above, below):
        axes.grid(which="both", alpha=0.25)
    figure.savefig(path, dpi=100)
