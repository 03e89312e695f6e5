"""Plain NumPy versions of the non-local and nuclear kernels, to time ours against."""

import numpy as np
from scipy import ndimage


def nuclear_total(field):
    return float(np.linalg.svd(field.transpose(2, 0, 1), compute_uv=False).sum(dtype=float))


def nuclear_ascend(dual, first, field, step, radius, relax, leads=False):
    part = dual[..., first : first + field.shape[2]]
    left, values, right = np.linalg.svd((part + step * field).transpose(2, 0, 1), False)
    projected = (left * np.minimum(values, radius)[:, None]) @ right
    move = projected.transpose(1, 2, 0) - part
    if leads:
        field[...] = part + 2 * move
    part += relax * move


def nltv_iteration(image, dual, targets, weights, step, radius):
    """One dual step with the l2 norm, and Dᵀu."""
    flat, out = image.reshape(len(image), -1), np.empty_like(image)
    for band, plane in enumerate(flat):
        u = dual[:, band].reshape(len(dual), -1)
        u += step * weights * (plane - plane[targets])
        u *= radius / np.maximum(np.sqrt((u * u).sum(0)), radius)
        flows = weights * u
        arriving = np.bincount(targets.ravel(), flows.ravel(), plane.size)
        out[band] = (flows.sum(0) - arriving).reshape(image.shape[1:])
    return out


def nearest_patches(guide, patch_radius, search_radius, neighbours):
    span = range(-search_radius, search_radius + 1)
    distances = np.array(
        [
            ndimage.uniform_filter(
                ((guide - np.roll(guide, (i, j), (1, 2))) ** 2).mean(0), 2 * patch_radius + 1
            )
            for i in span
            for j in span
            if i or j
        ]
    )
    nearest = np.argpartition(distances, neighbours, axis=0)[:neighbours]
    return nearest, np.exp(-np.take_along_axis(distances, nearest, 0))
