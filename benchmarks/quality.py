"""The automatic weight against the best one, and our results against scikit-image's.

    python benchmarks/quality.py [PICTURE ...] [--cube FILE ...] [--side 256]

The pictures and cubes given are added to four pictures that scikit-image ships and the sample
cube.
"""

import argparse
import re
import warnings

import common
import numpy as np
from common import best_weight, header, row
from skimage import data, restoration

import napari_imlfista as iml
from napari_imlfista.operators.simulate import SCENARIOS, Scenario
from napari_imlfista.samples import indian_pines

ALL_SCENARIOS = SCENARIOS | {"Noise alone": Scenario(None, 0.0, 0.05)}


def advised(scenario, bands):
    """The regularizer that docs/regularizers.md advises."""
    if scenario.missing:
        return iml.Hessian()
    if scenario.psf:
        return iml.TV("l2") if bands == 1 else iml.Hessian()
    return "nltv" if bands == 1 else "nuclear-nltv"


def scenes(arguments):
    shipped = [data.astronaut(), data.chelsea(), data.camera()[..., None], data.coins()[..., None]]
    for picture in [np.moveaxis(one, -1, 0) for one in shipped] + [
        common.load(p) for p in arguments.pictures
    ]:
        yield common.middle(picture, arguments.side)
    for cube in [indian_pines(), *map(iml.read, arguments.cube)]:
        values = cube.image if hasattr(cube, "image") else cube.data
        yield np.moveaxis(np.asarray(values), cube.channel_axis, 0)[:, :96, :96]


def scikit_image_best(clean, seen, psf):
    """The best SNR of its methods, each with its parameter tuned against the truth."""

    def snr(planes):
        return iml.snr(clean, np.array(planes))

    def denoised(image):
        smooth = restoration.denoise_tv_chambolle
        return best_weight(lambda w: snr(smooth(image, w, channel_axis=0)), 0.02)[1]

    if seen.missing is not None:
        pairs = zip(seen.image, seen.missing, strict=True)
        filled = np.array([restoration.inpaint_biharmonic(*pair) for pair in pairs])
        return max(snr(filled), denoised(filled))
    if psf is None:
        return denoised(seen.image)
    # Its filters take the picture as periodic or as zero outside: mirrored margins spare them that.
    half = 2 * len(psf)
    padded, inner = (
        np.pad(seen.image, [(0, 0), (half, half), (half, half)], "symmetric"),
        np.s_[half:-half, half:-half],
    )
    odd = np.pad(psf, (0, 1 - len(psf) % 2))

    def wiener(balance):
        return snr([restoration.wiener(plane, odd, balance, clip=False)[inner] for plane in padded])

    lucy = [
        snr(
            [
                restoration.richardson_lucy(np.maximum(p, 1e-3), odd, n, clip=False)[inner]
                for p in padded
            ]
        )
        for n in (3, 10, 30)
    ]
    return max(best_weight(wiener, 1.0, factor=2)[1], *lucy, denoised(seen.image))


def weight_loss(clean, options):
    """The SNR with the automatic weight, and how far that is below the best weight's."""
    result = iml.restore(**options)
    fixed = options | {"data_range": result.data_range}
    automatic = iml.snr(clean, result.image)

    def quality(weight):
        same = weight == result.weight
        return automatic if same else iml.snr(clean, iml.restore(**fixed, weight=weight).image)

    return automatic, best_weight(quality, result.weight)[1] - automatic


def compare(arguments):
    header(
        "Scenario",
        "TV loss: mean / worst",
        "Advised loss: mean / worst",
        "TV",
        "Advised",
        "scikit-image",
        "Ahead on",
    )
    for name, scenario in ALL_SCENARIOS.items():
        if not re.search(arguments.scenarios, name):
            continue
        psf, table = scenario.psf and iml.gaussian_psf(*scenario.psf), []
        for scene in scenes(arguments):
            clean = (scene / abs(scene).max()).astype(np.float32)
            seen = iml.degrade(
                clean,
                psf=psf,
                missing=scenario.missing,
                noise=scenario.noise,
                seed=0,
                channel_axis=0,
            )
            options = {"image": seen.image, "psf": psf, "missing": seen.missing, "channel_axis": 0}
            best = options | {"regularizer": advised(scenario, len(clean))}
            table.append(
                [
                    *weight_loss(clean, options | {"regularizer": "tv"}),
                    *weight_loss(clean, best),
                    scikit_image_best(clean, seen, psf),
                ]
            )
        tv, tv_loss, ours, loss, theirs = np.transpose(table)
        losses = (f"{one.mean():.2f} / {one.max():.2f}" for one in (tv_loss, loss))
        means = (f"{one.mean():.2f}" for one in (tv, ours, theirs))
        row(name, *losses, *means, f"{np.sum(ours > theirs)} of {len(ours)}")


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("pictures", nargs="*")
    parser.add_argument("--cube", nargs="*", default=[])
    parser.add_argument("--side", type=int, default=224)
    parser.add_argument("--scenarios", default="", help="a pattern for the names of those to score")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    print(common.machine())
    compare(arguments)


if __name__ == "__main__":
    main()
