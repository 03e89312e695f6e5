"""A film in the restorer and in the notebook."""

import numpy as np
from movies import drifting
from plain import gain

import napari_imlfista as iml

TRUTH, SEEN = drifting(10)


def test_the_frame_in_focus_comes_first_and_with_its_neighbours_help():
    restorer = iml.Restorer(SEEN, time_axis=0)
    restorer.focus((6, slice(None), slice(None)))
    early = []
    for step in restorer.steps():
        if not step.provisional:
            break
        early.append((step.index, step.image))
    assert {index for index, _ in early} == {(6,)}
    assert gain(early[-1][1], early[-2][1], TRUTH[6]) > 2
    whole = iml.restore(SEEN, time_axis=0).image
    assert abs(gain(restorer.result().image, whole, TRUTH)) < 0.1


def test_the_notebook_traces_a_click_and_switches_time_off():
    explorer = iml.widget(SEEN, time_axis=0)
    try:
        film = explorer.restorer.result().image
        while explorer.controller.busy:
            explorer._ticker.locked(explorer._tick)()
        explorer.screen.wipe.picked = [0.5, 0.25]
        lines = {line.get_label(): line.get_ydata() for line in explorer.screen.trace.axes.lines}
        np.testing.assert_allclose(lines["pixel (28, 14), input"], SEEN[:, 28, 14])
        np.testing.assert_allclose(lines["pixel (28, 14), result"], film[:, 28, 14])
        explorer.form.time.value = "None: each frame alone"
        single = explorer.restorer.result()
        assert single.layout.stack == (10,)
        assert gain(film, single.image, TRUTH) > 2
        explorer.form.time.value = "Axis 0: 10 frames"
        assert abs(gain(explorer.restorer.result().image, film, TRUTH)) < 0.1
    finally:
        explorer.close()
