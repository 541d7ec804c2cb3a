"""The experiments of the five papers, through the public interface."""

import warnings

import numpy as np
from matplotlib.figure import Figure

import spect_ext as sx
from spect_ext import phantoms

from .jobs import Job
from .report import arguments, seconds, write_table

# Guillement and Novikov's tables 1 to 6. Table 4's first row is hard to read in our copy.
PUBLISHED = {
    "chest": {
        "σ": (0.390, 0.584, 0.739, 1.320),
        "ρ": (1.399, 2.025, 2.494, 4.532),
        "no noise": (0.331, 0.305, 0.295, 0.295),
        "no noise, clipped": (0.331, 0.305, 0.295, 0.293),
        "noise": (0.398, 0.380, 0.374, 0.373),
        "noise, clipped": (0.398, 0.379, 0.373, 0.371),
    },
    "Utah": {
        "σ": (0.489, 0.694, 0.803, 1.296),
        "ρ": (3.112, 4.567, 5.436, 9.719),
        "no noise": (0.292, 0.179, 0.152, 0.141),
        "no noise, clipped": (0.168, 0.151, 0.138, 0.136),
        "noise": (0.268, 0.218, 0.218, 0.225),
        "noise, clipped": (0.214, 0.209, 0.213, 0.221),
    },
}


def gallery(path, rows, limits=None):
    """Each row maps titles to images, on the grey scale of its first."""
    columns = max(map(len, rows))
    figure = Figure(figsize=(1.7 * columns, 1.9 * len(rows)), layout="constrained")
    for panels, row in zip(figure.subplots(len(rows), columns, squeeze=False), rows, strict=True):
        scale = limits or (0, 1.2 * next(iter(row.values())).max())
        for axes, (title, image) in zip(panels, row.items(), strict=False):
            axes.imshow(image, cmap="gray", clim=scale)
            axes.set_title(title, fontsize=9)
        for axes in panels:
            axes.set_axis_off()
    figure.savefig(path, dpi=80)


def _kunyansky_images(number):
    thorax = phantoms.kunyansky(number)
    even, job = (Job.of(p, 129, 400) for p in (phantoms.uniform(thorax), thorax))
    noisy = phantoms.poisson(job.data, 50 * job.data.sum() / job.data.max(), seed=0)
    images = {
        "uniform: Novikov": even.solve(sx.novikov),
        "uniform: Tretiak–Metz": even.solve(sx.tretiak_metz),
        "thorax: Novikov": job.solve(sx.novikov),
        "thorax: FBP": sx.fbp(job.data, job.angles),
        "thorax: Tretiak–Metz": even.solve(sx.tretiak_metz, job.data),
        "noise: Novikov": job.solve(sx.novikov, noisy),
        "noise: low-pass": job.solve(sx.novikov, noisy, filter_name="hann", cutoff=0.5),
        "noise: FBP": sx.fbp(noisy, job.angles),
    }
    return job, images, phantoms.error(noisy, job.data)


def kunyansky(output):
    jobs, images, noises = zip(*map(_kunyansky_images, (1, 2)), strict=True)
    rows = [
        (name, *(j.error(i[name]) for j, i in zip(jobs, images, strict=True))) for name in images[0]
    ]
    rows += [("noise in the data", *noises), ("noise in the paper's data", 0.175, 0.219)]
    write_table(output / "kunyansky.md", ("error", "phantom 1", "phantom 2"), rows)
    panels = [list(one.items()) for one in images]
    gallery(
        output / "kunyansky.png",
        [
            {"truth": j.truth} | dict(p[k : k + 4])
            for j, p in zip(jobs, panels, strict=True)
            for k in (0, 4)
        ],
    )


def champley(output):
    rng = np.random.default_rng(0)

    def disturbed(values, share):
        return values * rng.uniform(1 - share, 1 + share, values.shape)

    rows, pictures = [], []
    for number in (1, 2):
        job = Job.of(phantoms.champley(number), 128, 400)
        noisy = disturbed(job.data, 0.1)
        images = {
            "no correction": sx.fbp(job.data, job.angles),
            "no noise": job.solve(sx.novikov),
            "data ±10%": job.solve(sx.novikov, noisy),
            "data ±17%": job.solve(sx.novikov, disturbed(job.data, 0.17)),
            "data, map ±10%": sx.novikov(
                noisy, job.angles, disturbed(job.mu, 0.1), pixel_size=job.pixel
            ),
        }
        pictures.append({f"phantom {number}": job.truth} | images)
        rows += [(number, name, job.error(image)) for name, image in images.items()]
    for label, data in (("no noise", job.data), ("data ±10%", noisy)):
        images = {
            f"EM {n}, {label}": job.solve(sx.mlem, data, iterations=n) for n in (4, 8, 16, 32)
        }
        pictures.append({"phantom 2": job.truth} | images)
        rows += [(2, name, job.error(image)) for name, image in images.items()]
    times = seconds({m: lambda m=m: job.solve(m) for m in (sx.mlem, sx.novikov)}, rounds=9)
    ratio = times[sx.mlem] / times[sx.novikov]
    note = f"32 iterations of EM take {ratio:.0f} times as long as the formula."
    write_table(output / "champley.md", ("phantom", "case", "error"), rows, note)
    gallery(output / "champley.png", pictures)


def rullgard(output):
    phantom, angles = phantoms.rullgard(), np.linspace(-np.pi / 2, np.pi / 2, 200)
    truth, data = phantom.activity(101), phantom.exponential_radon(angles, 101, 3)
    image = sx.rullgard(data, angles, 3, pixel_size=1 / 101, exponential=True)
    row = (phantoms.error(image, truth), f"{phantoms.bias(image, truth):.2%}")
    write_table(output / "rullgard.md", ("error", "bias"), [row])
    figure = Figure(figsize=(11, 2.8), layout="constrained")
    left, right, across, down = figure.subplots(1, 4)
    for axes, name, shown, style in ((left, "truth", truth, ":k"), (right, "ours", image, "-")):
        axes.imshow(shown, cmap="gray", clim=(0, 2.6))
        axes.set(title=name, xticks=[], yticks=[])
        across.plot(shown[50], style)
        down.plot(shown[:, 50], style)
    across.set_title("middle row")
    down.set_title("middle column")
    figure.savefig(output / "rullgard.png", dpi=80)


def _noo_stability(path):
    figure, mus = Figure(figsize=(11, 3), layout="constrained"), np.linspace(0.05, 8, 160)
    *panels, gain = figure.subplots(1, 3)
    lasts = []
    for axes, terms in zip(panels, (20, 40), strict=True):
        bounds = np.array([sx.noo_bounds(mu, terms) for mu in mus]).T
        axes.semilogy(mus, bounds.T, label=("$D_M$", "$A_M$", "$B_M$"))
        axes.set(title=f"M = {terms}", xlabel="μ", ylim=(1e-12, None))
        axes.legend(frameon=False)
        lasts.append(mus[bounds[1] > bounds[2]].max())
    gain.semilogy(mus, 1 / (bounds[1] - bounds[2]))
    gain.set(title="$1 / (A_M - B_M)$, M = 40", xlabel="μ")
    figure.savefig(path, dpi=80)
    return lasts


def noo(output):
    angles, x = np.linspace(0, np.pi, 1000), (np.arange(400) - 199.5) * 0.05
    box = np.broadcast_to(np.abs(x) < 2, (400, 400))
    through_box = np.abs(x) <= (2 * np.abs(np.cos(angles)) + 10 * np.sin(angles))[:, None]
    truth, rows, pictures = phantoms.noo().activity(400, oversample=4), [], []
    options = {"pixel_size": 0.05, "exponential": True, "support": np.ones((400, 400), bool)}
    for mu in (0, 0.15, 0.3):
        phantom = phantoms.noo(mu)
        clean = phantom.exponential_radon(angles, 400, mu, oversample=2)
        counted = phantom.attenuated_radon(angles, 400, oversample=2)
        noisy = clean * phantoms.poisson(counted, 1e9, seed=0) / np.where(counted, counted, 1)
        images = {
            f"{noise}{cut}": sx.noo(data, angles, mu, measured=measured, **options)
            for noise, data in (("no noise", clean), ("noise", noisy))
            for cut, measured in (("", None), (", truncated", through_box))
        }
        pictures.append({f"μ₀ = {mu}: truth": truth} | images)
        rows.append((mu, *(phantoms.error(image, truth, box) for image in images.values())))
    lasts = _noo_stability(output / "noo-stability.png")
    note = "$A_M > B_M$ holds up to μ = {:.2f} with 20 terms, and up to {:.2f} with 40.".format(
        *lasts
    )
    write_table(output / "noo.md", ("μ₀, /cm", *images), rows, note)
    gallery(output / "noo.png", pictures, (0.15, 0.45))


def _refinement(phantom, counts):
    """The rows of `PUBLISHED`, and pictures."""
    job = Job.of(phantom, 128, 128)
    sigma, rho = sx.chang_bounds(job.angles, job.mu, pixel_size=job.pixel, max_order=20)
    found, pictures = {"σ": sigma[[1, 2, 3, 20]], "ρ": rho[[1, 2, 3, 20]]}, {"truth": job.truth}
    noisy = [sx.wiener(phantoms.poisson(job.data, counts, seed=k), job.angles) for k in range(5)]
    for label, scans in (("no noise", [job.data]), ("noise", noisy)):
        images = np.array(
            [[job.solve(sx.chang, data, order=m) for data in scans] for m in range(4)]
        )
        for name, shown in ((label, images), (f"{label}, clipped", images.clip(0))):
            found[name] = [np.mean([phantoms.error(i, job.truth) for i in one]) for one in shown]
        pictures |= {f"{label}, order {m}": images[m, 0] for m in (0, 2)}
    return found, pictures


def guillement(output):
    rows, pictures = [], []
    for name, phantom, counts in (
        ("chest", phantoms.chest(), 125_450),
        ("Utah", phantoms.utah(), 89_350),
    ):
        found, shown = _refinement(phantom, counts)
        pictures.append(shown)
        for what, published in PUBLISHED[name].items():
            cells = [f"{a:.3f} ({b:.3f})" for a, b in zip(found[what], published, strict=True)]
            rows.append((name, what, *(["", *cells] if what in "σρ" else [*cells, ""])))
    write_table(
        output / "guillement.md",
        ("", "ours (the paper's)", *(f"m = {m}" for m in (0, 1, 2, 3, 20))),
        rows,
    )
    gallery(output / "guillement.png", pictures)


def choice(output):
    """The manual's table of methods."""
    uniform = phantoms.uniform(phantoms.chest())
    jobs = [Job.of(phantoms.chest()), Job.of(uniform), Job.of(uniform, views=60, arc=180)]
    noisy = phantoms.poisson(jobs[0].data, 125_000, seed=0)
    uses = {
        "fbp": "no map; for comparison",
        "novikov": "any map, 360°, many counts",
        "chang": "any map or weight, 180° to 360°, few counts",
        "tretiak_metz": "uniform body, 360°",
        "rullgard": "uniform body, 180°",
        "noo": "uniform body, 180°, truncated",
        "mlem": "anything; slow and steady",
        "osem": "anything; blur, scatter, priors",
    }

    def error(method, job, data, **options):
        physics = {} if method == "fbp" else {"attenuation": job.mu, "pixel_size": job.pixel}
        with warnings.catch_warnings():
            warnings.simplefilter("error", UserWarning)
            try:
                image = sx.reconstruct(data, job.angles, method=method, **physics, **options)
            except (ValueError, UserWarning) as refusal:
                return "warns" if isinstance(refusal, UserWarning) else "refused"
        return f"{job.error(image):.2f}"

    rows = []
    for method, use in uses.items():
        smoothing = {"post_filter": 0.8} if method.endswith("em") else {"denoise": "wiener"}
        clean = [error(method, job, job.data) for job in jobs]
        rows.append(
            (f"`{method}`", use, clean[0], error(method, jobs[0], noisy, **smoothing), *clean[1:])
        )
    head = ("method", "for", "chest", "chest, noisy", "uniform", "uniform, 180°")
    write_table(output / "choice.md", head, rows)


if __name__ == "__main__":
    parts = {p.__name__: p for p in (kunyansky, champley, rullgard, noo, guillement, choice)}
    args = arguments(__doc__, parts)
    for name in args.parts:
        parts[name](args.output)
