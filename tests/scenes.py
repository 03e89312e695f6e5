"""The model of an image as `restore`'s arguments state it, with nothing estimated."""

from napari_imlfista.auto.stated import as_plan
from napari_imlfista.recipe.job import Job


def scene_of(image, **options):
    job = Job.of(image, **options | {"weight": 0, "data_range": 1})
    return as_plan(job).scene(job.observed)
