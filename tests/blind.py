"""A controller with a view that draws nothing, on a few small problems."""

import time
from functools import cache

import plain
from mixtures import mixture, noisy

import napari_imlfista as iml
from napari_imlfista.explorer.controller import Controller
from napari_imlfista.explorer.settings import Arguments

PSF = "gaussian:7,1.2"
COLOUR = plain.photograph(48, colour=True)
PATIENCE = 240


@cache
def problem(name):
    """An image and its options."""
    if name == "cube":
        return noisy(mixture())[:16, :32, :32], {"channel_axis": 0}
    if name == "colour":
        return iml.degrade(COLOUR, noise=0.05, seed=0).image, {}
    blur = iml.gaussian_psf(7, 1.2)
    return iml.degrade(COLOUR[..., 1], psf=blur, noise=0.02, seed=0).image, {"psf": PSF}


class Blind:
    """A view that draws nothing."""

    def __init__(self, name="grey", **options):
        self.image, own = problem(name)
        arguments = Arguments.of(self.image, **{"regularizer": "auto"} | own | options)
        self.controller = Controller(arguments, self)
        self.window = tuple(slice(0, side) for side in self.job().observation.layout.plane)
        self.controller.start()

    def job(self):
        return self.controller.model.valid().job

    def on_screen(self, job):
        return (), self.window

    def wake(self):
        pass

    def draw(self, run, *, everything):
        run.stale.clear()
        return False

    def set(self, **options):
        self.controller.model.set(self.controller.settings.changes(**options))
        return self

    def until(self, is_over):
        deadline = time.monotonic() + PATIENCE
        self.controller.catch_up()
        while self.controller.busy and not is_over():
            assert time.monotonic() < deadline
            self.controller.tick()
            time.sleep(0.001)

    def result(self):
        self.until(lambda: False)
        if self.controller.error:
            raise self.controller.error
        return self.controller.record.result

    def fresh(self):
        recipe = self.controller.settings.recipe
        return iml.restore(self.image, **recipe.options() | {"psf": recipe.psf})
