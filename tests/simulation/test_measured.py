from dataclasses import replace

import numpy as np
import pytest

from rtgdpt.errors import InputError
from rtgdpt.simulation.experiment import Experiment
from rtgdpt.simulation.renderer import Renderer
from rtgdpt.tracking.field import Field
from tests.support import synthetic

SHAPE = (128, 128)


@pytest.fixture(scope="module")
def calibration():
    return synthetic.calibration(sensor={"read_noise_counts": 0})


def drawn_from(calibration, folder, **tables):
    calibration.save(folder / "model.npz")
    return synthetic.scenario(SHAPE, optics={"calibration": folder / "model.npz"}, **tables)


def cm(a, b):
    return np.corrcoef(a.ravel(), b.ravel())[0, 1]


@pytest.mark.parametrize("position", [(60.3, 70.6, 13.0), (64.5, 63.5, 51.3), (3.2, 125.9, 70.0)])
def test_a_calibration_draws_what_the_optics_that_made_it_drew(calibration, tmp_path, position):
    traced = Renderer(synthetic.scenario(SHAPE)).signal(position)
    measured = Renderer(drawn_from(calibration, tmp_path)).signal(position)
    assert cm(traced, measured) > 0.998
    assert measured.max() == pytest.approx(traced.max(), rel=0.05)


def test_its_pixel_size_field_curvature_and_drift_apply(calibration, tmp_path):
    flat = Renderer(drawn_from(calibration, tmp_path))
    tilted = replace(
        calibration,
        pixel_size_um=1.6,
        field=Field(64, 64, 40, 40),
        offset_terms_um=np.array([0.0, 20, 0]),
        drift_terms_px=calibration.drift_terms_px + np.array([3, -2]),
    )
    experiment = Experiment(drawn_from(tilted, tmp_path))
    assert cm(experiment.renderer.signal([84, 64, 40]), flat.signal([87, 62, 30])) > 0.9999
    truth = experiment.frame(0)[1]
    assert truth["x_um"] == pytest.approx(1.6 * truth["x_px"])


@pytest.mark.parametrize(
    ("tables", "words"),
    [({"light": {"kind": "brightfield"}}, "light.kind"), ({"channel": {"height_um": 150}}, "covers 100 µm")],
)
def test_a_scenario_that_the_calibration_cannot_draw_is_refused(calibration, tmp_path, tables, words):
    with pytest.raises(InputError, match=words):
        Renderer(drawn_from(calibration, tmp_path, **tables))


def test_a_missing_calibration_names_the_key(tmp_path):
    with pytest.raises(InputError, match=r"optics\.calibration: .*gone\.npz"):
        Renderer(synthetic.scenario(optics={"calibration": tmp_path / "gone.npz"}))
