import numpy as np
import pytest

from rtgdpt.errors import InputError
from rtgdpt.io.stack import open_stack
from rtgdpt.simulation import export as exporting
from rtgdpt.simulation.experiment import Experiment
from rtgdpt.simulation.export import export
from tests.support.synthetic import scenario

SMALL = scenario((64, 80), frames=4, fps=10, particles={"count": 5}, scan={"z_step_um": 20})


@pytest.mark.parametrize("beyond_4_gb", [False, True])
def test_the_files_hold_the_experiment_and_its_scales(tmp_path, monkeypatch, beyond_4_gb):
    if beyond_4_gb:
        monkeypatch.setattr(exporting, "_PAGED_BYTES", 0)
    export(SMALL, tmp_path)
    frames, truths = zip(*Experiment(SMALL), strict=True)
    with open_stack(tmp_path / "frames.tif") as stack:
        assert np.array_equal(list(stack), frames)
        assert (stack.metadata.pixel_size_um, stack.metadata.frame_interval_s) == pytest.approx((0.65, 0.1))
    with open_stack(tmp_path / "calibration.tif") as stack:
        assert (len(stack), stack.metadata.z_step_um) == (6, 20)
    table = np.genfromtxt(tmp_path / "truth.csv", delimiter=",", names=True)
    assert table["t_s"] == pytest.approx(table["frame"] / 10)
    for column in ("id", "x_px", "y_px", "z_um"):
        assert table[column][table["frame"] == 3] == pytest.approx(truths[3][column], abs=1e-4)


def test_an_interrupted_export_leaves_nothing(tmp_path):
    images = iter(range(8))

    def interrupt():
        if next(images, None) is None:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        export(SMALL, tmp_path, interrupt)
    assert not list(tmp_path.iterdir())


def test_more_than_the_disk_holds_is_refused_at_once(tmp_path):
    with pytest.raises(InputError, match="GB free"):
        export(scenario((8192, 8192), frames=1_000_000), tmp_path)
    assert not list(tmp_path.iterdir())
