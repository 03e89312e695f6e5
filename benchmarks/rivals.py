"""Other ways to the same minimiser. Each calls `report(image)` after every iteration."""

from functools import partial

import numpy as np
from common import gradient, gradient_adjoint
from scipy import fft, ndimage


def good_start(case):
    """The observed picture, its gaps filled with local means: far better than the paper's."""
    if case.missing is None:
        return case.observed.copy()
    total, count = (ndimage.uniform_filter(x, (1, 7, 7)) for x in (case.observed, case.known))
    filler = np.where(count > 1e-3, total / np.maximum(count, 1e-3), total.mean() / count.mean())
    return np.where(case.missing, filler, case.observed)


def deepinv_fista(case, report, inner, tau):
    import torch
    from deepinv.models import TVDenoiser

    prox = TVDenoiser(tau=tau, n_it_max=inner, crit=0)
    x = y = good_start(case)
    with torch.no_grad():
        for k in range(10**6):
            forward = y - case.blur_adjoint(case.known * (case.blur(y) - case.observed))
            new = prox(torch.from_numpy(forward)[None], case.weight)[0].numpy()
            x, y = new, new + np.float32(k / (k + 4)) * (new - x)
            report(x)


def pyproximal_primal_dual(case, report, tau, helped=False):
    """``helped`` swaps PyLops' gradient for a leaner one in plain NumPy."""
    import pylops
    import pyproximal

    shape, size, observed = case.observed.shape, case.observed.size, case.observed.ravel()

    def operator(forward, adjoint, rows):
        return pylops.FunctionOperator(
            lambda x: forward(x.reshape(shape)).ravel(),
            lambda u: adjoint(u.reshape(*rows, *shape)).ravel(),
            size * (rows[0] if rows else 1),
            size,
            dtype="float32",
        )

    class MaskedL2(pyproximal.ProxOperator):
        # In closed form, where the library's L2 with an operator would iterate.
        def __call__(self, x):
            return 0.0

        def prox(self, x, tau):
            return (x + tau * observed) / (1 + tau * case.known.ravel())

    slope = pylops.VStack(
        [pylops.FirstDerivative(shape, axis, kind="forward", dtype="float32") for axis in (1, 2)]
    )
    if helped:
        slope = operator(gradient, gradient_adjoint, (2,))
    if case.psf is None:
        primal, norm, linear = MaskedL2(), 8, slope
        dual = pyproximal.L21(ndim=2, sigma=case.weight)
    else:
        # The gradient is scaled to the norm of the blur, so that one dual step suits both.
        primal, norm, scale = pyproximal.Box(), 1.2, np.float32(8**-0.5)
        linear = pylops.VStack([operator(case.blur, case.blur_adjoint, ()), scale * slope])
        terms = [pyproximal.L2(b=observed), pyproximal.L21(ndim=2, sigma=case.weight / scale)]
        dual = pyproximal.VStack(terms, nn=[size, 2 * size])
    pyproximal.optimization.primaldual.PrimalDual(
        primal,
        dual,
        linear,
        good_start(case).ravel(),
        tau,
        0.99 / (norm * tau),
        niter=10**6,
        callback=report,
    )


def dct_admm(case, report, penalty, relax):
    """ADMM with rho = penalty x weight, in float32 with threaded transforms."""
    axes, rho = {"axes": (1, 2), "workers": -1}, np.float32(penalty * case.weight)
    gains, laplacians = [], []
    for axis, n in enumerate(case.observed.shape[1:]):
        taps, angles = case.psf.sum(1 - axis), np.pi * np.arange(n) / n
        gains.append(np.cos(np.outer(angles, np.arange(len(taps)) - len(taps) // 2)) @ taps)
        laplacians.append(2 - 2 * np.cos(angles))
    gain = np.outer(*gains).astype(np.float32)
    inverse = 1 / (gain**2 + rho * np.add.outer(*laplacians).astype(np.float32))
    data = gain * fft.dctn(case.observed, **axes)
    split = np.zeros((2, *case.observed.shape), np.float32)
    dual = split.copy()
    while True:
        x = fft.idctn(
            (data + rho * fft.dctn(gradient_adjoint(split - dual), **axes)) * inverse, **axes
        )
        moved = (
            gradient(x) + dual if relax == 1 else relax * gradient(x) + (1 - relax) * split + dual
        )
        dual = moved / np.maximum(np.sqrt(moved[0] ** 2 + moved[1] ** 2) * penalty, 1)
        split = moved - dual
        report(x)


#: Each rival with the settings that are tried for it.
LIBRARIES = {
    "deepinv": (deepinv_fista, [(n, tau) for n in (2, 5, 10) for tau in (0.1, 0.3, 1.0)]),
    "pyproximal": (pyproximal_primal_dual, [(tau,) for tau in (0.3, 1.0, 3.0, 10.0, 30.0)]),
}
#: No library as it ships, but what an expert could make of one.
HELPED = (partial(pyproximal_primal_dual, helped=True), LIBRARIES["pyproximal"][1])
ADMM = (dct_admm, [(penalty, relax) for penalty in (20, 40, 80, 160) for relax in (1, 1.7)])
