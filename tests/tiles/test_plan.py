import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from napari_imlfista.tiling.tiles import spans


@settings(derandomize=True, deadline=None, max_examples=300, database=None)
@given(st.data(), st.integers(1, 300), st.integers(0, 80), st.sampled_from([1, 2, 16]))
def test_spans_hold_the_part_and_its_halo_on_the_grid(data, length, halo, period):
    start = data.draw(st.integers(0, length - 1))
    part = slice(start, data.draw(st.integers(start + 1, length)))
    pieces, place = spans(part, halo, length, period)
    joined = np.concatenate([np.arange(length)[piece] for piece in pieces])
    assert list(joined[place]) == list(range(length)[part])
    assert (np.diff(joined) > 0).all()
    assert ((joined - np.arange(len(joined))) % period == 0).all()
    wanted = np.arange(part.start - halo, part.stop + halo)
    assert set(wanted % length if period > 1 else wanted.clip(0, length - 1)) <= set(joined)
    assert len(joined) <= len(wanted) + 2 * (period - 1)
