import gc
import os
from collections import defaultdict

from hypothesis import HealthCheck, settings
from hypothesis.internal.conjecture import providers

# Beside numba, napari and CVXPY, Python would spend much of its time looking for garbage.
gc.set_threshold(50_000, 20, 20)

# A dock would start a third process on the two cores.
os.environ["IMLFISTA_PRECOMPILE"] = "0"

# Hypothesis also draws from the numbers in whichever of our modules are loaded, so that a seed's
# examples would follow the order of the tests.
providers._get_local_constants = lambda: providers._local_constants

# Seeded, and with no deadline: the first example may compile kernels.
settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    max_examples=30,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("seeded")


def pytest_addoption(parser):
    parser.addoption("--quick", action="store_true", help="leave out the slow cases")


def pytest_collection_modifyitems(config, items):
    """Under --quick, a test that is marked slow runs only the slice ``quick`` of its cases."""
    cases = defaultdict(list)
    for item in items if config.option.quick else []:
        if mark := item.get_closest_marker("slow"):
            cases[item.function].append((item, mark.kwargs.get("quick", slice(0))))
    left_out = [
        item
        for listed in cases.values()
        for case, (item, quick) in enumerate(listed)
        if case not in range(len(listed))[quick]
    ]
    config.hook.pytest_deselected(items=left_out)
    items[:] = [item for item in items if item not in left_out]
