from dataclasses import fields, replace
from pathlib import Path

import numpy as np
import pytest

from rtgdpt import Calibration, InputError, Locator
from tests.support import beads


@pytest.fixture
def saved(tmp_path):
    beads.calibration().save(tmp_path / "model.npz")
    return tmp_path / "model.npz"


def rewrite(path, **changes):
    with np.load(path) as stored:
        arrays = dict(stored) | changes
    np.savez(path, **{name: value for name, value in arrays.items() if value is not None})


def test_everything_survives_the_file(tmp_path):
    calibration = replace(beads.calibration(), n_sub=3, filters=(3, 5), scatter_um=0.25)
    calibration = replace(calibration, misfit=np.linspace(0, 0.1, 51))
    calibration.save(tmp_path / "no suffix")
    loaded = Calibration.load(tmp_path / "no suffix")
    for field in fields(Calibration):
        np.testing.assert_equal(getattr(loaded, field.name), getattr(calibration, field.name))
    assert len(loaded.subset) == 3


def test_a_version_1_file_still_measures_the_same():
    """Never make these files again: they stand for those that users hold."""
    folder = Path(__file__).parent / "calibration_v1"
    calibration = Calibration.load(folder / "model.npz")
    assert calibration.varies_over_field
    assert calibration.misfit.tolist() == [0.01] * len(calibration.knots_um)
    assert (calibration.refractive_index, calibration.pixel_size_um) == (1.33, 1.3)
    frame = np.load(folder / "frame.npz")
    found = np.sort(Locator(calibration, frame["pixels"].shape, "fit").locate(frame["pixels"]), order="x_px")
    np.testing.assert_allclose(found[["x_px", "y_px", "z_um"]].tolist(), frame["positions"], atol=0.7)


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"format_version": 2}, "newer.*Upgrade"),
        ({"modes": None}, "lacks 'modes'"),
        ({"modes": np.array([{"a": 1}])}, "damaged"),
        ({"modes": np.ones((51, 2, 21, 21))}, "templates are not valid"),
        ({"modes": np.full((51, 1, 21, 21), np.nan)}, "numbers are not valid"),
        ({"knots_um": np.zeros(51)}, "depths are not valid"),
        ({"drift_terms_px": np.zeros(3)}, "field terms are not valid"),
        ({"misfit": np.zeros(3)}, "numbers are not valid"),
        ({"n_sub": -4}, "numbers are not valid"),
    ],
)
def test_a_wrong_file_is_refused(saved, changes, cause):
    rewrite(saved, **changes)
    with pytest.raises(InputError, match=f"model.npz.*{cause}"):
        Calibration.load(saved)


@pytest.mark.parametrize("kept", [0, 0.01, 0.5, 0.999])
def test_a_truncated_file_is_refused(saved, kept):
    saved.write_bytes(saved.read_bytes()[: int(kept * saved.stat().st_size)])
    with pytest.raises(InputError, match="truncated"):
        Calibration.load(saved)


def test_a_missing_file_is_named(tmp_path):
    with pytest.raises(InputError, match=r"absent\.npz.*No such file.*rtgdpt calibrate"):
        Calibration.load(tmp_path / "absent.npz")
