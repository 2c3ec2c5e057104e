"""The headline figures, read off the tables. A loss is in bold."""

from dataclasses import replace

_IN_README = (
    "Sparse-view or noisy CT",
    "Cone-beam FDK into 256^3",
    "Accelerated Cartesian MRI",
    "Deblurring through `solve`",
    "Denoising, with the noise unknown",
    "Inpainting specks, text and strokes",
)


def headlines(tables):
    """Return the rows of the summary. One whose tables have not been measured yet is left out."""
    rows = []
    for area in (_ct, _mri, _images, _points):
        for task, peer, result, *race in area(tables):
            try:
                rows.append([task, peer, result(), _speed(tables[race[0]], **race[1]) if race else None])
            except KeyError:
                continue
    return rows


def select_for_readme(tables):
    """Return the rows that a newcomer understands at once, with the speed on all cores."""
    rows = []
    for task, peer, result, speed in headlines(tables):
        if task in _IN_README:
            rows.append([task, peer, result, speed and f"{speed.split('; ')[1]} times as fast"])
    return rows


def _span(values, style=".2f", is_loss=lambda _: False):
    ends = (f"**{end:{style}}**" if is_loss(end) else f"{end:{style}}" for end in (min(values), max(values)))
    return " to ".join(dict.fromkeys(ends))


def _errors(ratios):
    return f"{_span(ratios, is_loss=lambda ratio: ratio > 1)} of its error"


def _ratios(table, ours, theirs):
    rows = (dict(zip(table.columns, row, strict=True)) for row in table.rows)
    return [row[ours] / row[theirs] for row in rows if row[theirs] is not None]


def _gains(gains):
    return f"{_span(gains, '+.1f', lambda gain: gain < 0)} dB"


def _speed(table, **where):
    ratios = (min(table.column(name, **where)) for name in ("Times as fast, 1 core", "All cores"))
    return "; ".join(_span([ratio], ".1f" if ratio < 10 else ".0f", lambda r: r < 1) for ratio in ratios)


def _ct(t):
    def of_rays(column):
        return lambda: _errors(t["ct.against_sirt"].column(column))

    def htc():
        peer, ours = (t["ct.htc"].column(name) for name in ("SigPy's TV", "`auto`"))
        return f"{_span([a - b for a, b in zip(ours, peer, strict=True)], '+.3f', lambda d: d < 0)} in correlation"

    def textured():
        # The foam is piecewise constant, and its gain of up to 7 dB is not what real objects get.
        rows = [row for row in t["priors.textured_ct"].rows if row[2] is not None and row[0] != "foam"]
        return _gains([row[4 if row[5] == "patch" else 3] - row[2] for row in rows])

    def fdk():
        theirs, ours = t["cone.against_rtk"].column("Error")
        return _errors([ours / theirs])

    yield "CT from scattered rays", "ASTRA's SIRT on the CPU, best grid and steps", of_rays("Over SIRT")
    yield "CT from scattered rays", "SigPy's total variation, best weight", of_rays("Over TV")
    yield "A measured scan from few or limited rays", "SigPy's total variation, best weight", htc
    yield "Sparse-view or noisy CT", "svmbir, best sharpness", textured
    yield "Filtered backprojection, 720 x 512", "the fastest of three", str, "ct.speed", {"Task": "`fbp`"}
    yield "Cone-beam FDK into 256^3", "RTK on the CPU", fdk, "cone.speed", {}


def _mri(t):
    def spiral():
        return _errors(t["mri.accuracy"].column("Over CG"))

    def textured():
        return _gains([row[4] - row[2] for row in t["priors.textured_mri"].rows if row[2] is not None])

    def cartesian():
        return _errors(t["scanners.accelerated"].column("Ratio"))

    yield "MRI from a full spiral", "SigPy's CG, best support and steps", spiral
    yield "Undersampled MRI of textured objects, by `patch`", "`bart pics`, best prior and weight", textured
    yield "Accelerated Cartesian MRI", "BART's ESPIRiT and `pics`, best prior and weight", cartesian
    yield "30 CG-SENSE steps, 12 coils", "the faster of BART and SigPy", str, "mri.speed", {"Task": "30"}


def _images(t):
    def denoising():
        return _gains([ours - peer for _, peer, ours, _ in t["denoising.against_bm3d"].rows])

    def gains(name, **where):
        return lambda: _gains(t[name].column("Gain", **where))

    def backgrounds():
        theirs, ours = (
            max(map(abs, t["splines.backgrounds"].column(name))) for name in ("Its error (%)", "Ours (%)")
        )
        return f"mean brightness within {ours:.1f}% against {theirs:.1f}%"

    def fields():
        table = t["splines.bias_fields"]
        unaltered = replace(table, rows=[row for row in table.rows if row[0] == "as it is"])
        return _errors(_ratios(unaltered, "Ours", "Their error"))

    yield "Deblurring through `solve`", "a Wiener filter, best penalty and balance", gains("solve.deblurring")
    yield "Denoising, with the noise unknown", "BM3D, given the noise", denoising, "denoising.speed", {}
    yield "Denoising volumes", "BM4D, likewise", gains("denoising.against_bm4d")
    fast = gains("inpainting.quality", Peer="OpenCV")
    yield (
        "Inpainting specks, text and strokes",
        "OpenCV's FSR_FAST, timed on specks",
        fast,
        "inpainting.speed",
        {"Peer": "OpenCV"},
    )
    race = "splines.nuisances"
    yield (
        "Backgrounds beneath simulated cells",
        "a rolling ball, best radius; shrunk, for speed",
        backgrounds,
        race,
        {"Task": "back"},
    )
    yield (
        "Bias field of a head",
        "SimpleITK's N4, best levels",
        fields,
        race,
        {"Task": "bias"},
    )
    yield (
        "Cubic enlargement",
        "`scipy.ndimage.zoom`",
        lambda: "the same image",
        "splines.speed",
        {"Task": "enlarge"},
    )


def _points(t):
    def surveys():
        return _errors(_ratios(t["scattered.held_out"], "Ours", "At its best"))

    def few():
        return _errors(t["scattered.small_sets"].column("Against that"))

    def warnings():
        wrong, right = t["trust.verdicts"].column("Count")[:2]
        return f"{wrong} wrong ones warn, and {right} right ones"

    yield "Gridding measured surveys", "Verde's spline, best damping", surveys
    yield "Gridding 50 points", "scipy, best kernel", few
    yield "Warnings: a training score, on the cases that they were developed on", "the truth", warnings
