"""A quick part of the harm benchmark: the kinds that are not held out, in the forms by turns."""

import pytest
from harm import judged
from harm_scenes import NAMES, TUNED, scene

KINDS = dict.fromkeys(kind for _, kind in NAMES if kind in TUNED)
FORMS = {kind: [form for form, own in NAMES if own == kind] for kind in KINDS}
SOME = [
    (form, kind)
    for turn, (kind, forms) in enumerate(FORMS.items())
    for form in forms[turn % 4 :: 4]
]


@pytest.mark.parametrize(("form", "kind"), SOME)
@pytest.mark.slow(quick=slice(None, None, 4))
def test_the_default_neither_erases_nor_invents(form, kind):
    _, figures, misses = judged(scene(form, kind))
    assert not misses, figures
