"""A quick part of the harm benchmark: each kind of scene once, in the forms by turns."""

import pytest
from harm import judged
from harm_scenes import NAMES, scene

KINDS = dict.fromkeys(kind for _, kind in NAMES)
FORMS = {kind: [form for form, own in NAMES if own == kind] for kind in KINDS}
SOME = [(forms[3 * turn % len(forms)], kind) for turn, (kind, forms) in enumerate(FORMS.items())]


@pytest.mark.parametrize(("form", "kind"), SOME)
@pytest.mark.slow(quick=slice(None, None, 4))
def test_the_default_neither_erases_nor_invents(form, kind):
    _, figures, misses = judged(scene(form, kind))
    assert not misses, figures
