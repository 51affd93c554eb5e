import numpy as np
import pandas as pd
import pytest
from scipy import ndimage
from scipy.io import savemat

from rtgdpt.tracking.calibration import Calibration
from rtgdpt.tracking.defocustracker import read_model, table_rows
from rtgdpt.tracking.particles import PARTICLE
from rtgdpt.tracking.scoring import score
from tests.support import beads
from tests.support.command import refuse, succeed
from tests.support.movies import write_mat_73


@pytest.fixture(autouse=True)
def experiment(tmp_path, monkeypatch):
    beads.write_experiment(tmp_path)
    monkeypatch.chdir(tmp_path)


def model(images=None, median=0, gauss=0, **training):
    """As DefocusTracker trains it: the crops are stored filtered, with their background."""
    cells = np.empty((1, len(beads.scan() if images is None else images)), object)
    for index, image in enumerate(beads.scan()[:, 8:-8, 6:-6] if images is None else images):
        image = np.asarray(image, float)
        image = ndimage.median_filter(image, median) if median > 2 else image
        cells[0, index] = ndimage.gaussian_filter(image, gauss, radius=gauss // 2) if gauss > 1 else image
    return {
        "type": "model",
        "method": "method_1",
        "parameter": {"images": cells, "z": np.linspace(0, 1, cells.size), "global_area": np.empty((0, 0))},
        "training": {
            "median_filter": float(median),
            "gauss_filter": float(gauss),
            "imresize": 1.0,
            **training,
        },
    }


@pytest.mark.parametrize(
    ("training", "filters"),
    [({"median": 2, "gauss": 1}, (0, 0)), ({"median": 5}, (5, 0)), ({"median": 3, "gauss": 5}, (3, 5))],
)
def test_an_imported_model_measures_particles(training, filters):
    savemat("my model.mat", {"mymodel": model(**training), "other": np.eye(2)}, do_compression=True)
    succeed("calibrate", "my model.mat", "--scan-range", 100, "--pixel-size", 0.65, "-o", "imported.npz")
    assert Calibration.load("imported.npz").filters == filters
    succeed("process", "imported.npz", "frames.tif", "-o", "out.csv")
    result = score(pd.read_csv("out.csv"), beads.run()[1], 100)
    assert result.valid > 0.85
    assert result.sigma_z_um < 1.5


def test_format_7_3_gives_the_same_model(tmp_path):
    stored = model(median=5, imresize=np.empty((0, 0)))
    savemat("old.mat", {"m": stored})
    old = read_model(tmp_path / "old.mat")
    for variables in ({"m": stored, "other": np.eye(2)}, stored):
        write_mat_73("new.mat", variables)
        new = read_model(tmp_path / "new.mat")
        np.testing.assert_array_equal(new.images, old.images, strict=True)
        assert (new.median_px, new.gauss_px) == (5, 0)


def test_a_small_file_that_unpacks_to_too_much(tmp_path):
    write_mat_73("m.mat", {"m": model([np.eye(9)] * 3)})
    with pytest.importorskip("h5py").File("m.mat", "r+") as file:
        file["m/parameter/images"][0, 0] = file.create_dataset("big", (10**5, 10**5), "f8", chunks=True).ref
    assert "over the limit" in refuse("calibrate", "m.mat", "--z-step", 2, "-o", "m.npz")


def test_step_refractive_index_and_report(tmp_path):
    savemat("m.MAT", model())  # as `save -struct` writes it
    succeed(
        "calibrate", "m.MAT", "--z-step", 2, "--refractive-index", 1.5, "-o", "m.npz", "--report", "m.pdf"
    )
    assert Calibration.load("m.npz").depth_um == 150
    assert (tmp_path / "m.pdf").read_bytes().startswith(b"%PDF")


def test_a_model_trained_on_resized_images_is_enlarged_again(tmp_path):
    smooth = ndimage.gaussian_filter(beads.scan().astype(float), (0, 2, 2))
    savemat("m.mat", {"model": model(smooth[:, ::2, ::2], imresize=0.5)})
    np.testing.assert_allclose(read_model(tmp_path / "m.mat").images, smooth, atol=0.01 * np.ptp(smooth))


@pytest.mark.parametrize(
    ("variables", "flags", "message"),
    [
        (lambda: {"m": model()}, "", "Give either --scan-range"),
        (lambda: {"m": model()}, "--z-step 2 --scan-range 100", "Give either --scan-range"),
        (lambda: {"m": model()}, "--z-step 2 --size 41", "--size does not apply"),
        (lambda: {"a": np.eye(3)}, "--z-step 2", "holds no DefocusTracker model"),
        (lambda: {"a": model(), "b": model()}, "--z-step 2", "several models: a, b"),
        (lambda: {"m": model() | {"method": "method_0"}}, "--z-step 2", "Only Method 1"),
        (lambda: {"m": model([])}, "--z-step 2", "Train the model"),
        (lambda: {"m": model([np.eye(9), np.eye(9), np.eye(7)])}, "--z-step 2", "images{3} is not"),
        (lambda: {"m": model(median_filter=1e9)}, "--z-step 2", "median_filter must be a number"),
    ],
)
def test_refusals(variables, flags, message):
    savemat("m.mat", variables())
    assert message in refuse("calibrate", "m.mat", "-o", "m.npz", *flags.split())


def test_files_that_cannot_be_read(tmp_path):
    savemat("whole.mat", {"m": model()})
    (tmp_path / "cut.mat").write_bytes((tmp_path / "whole.mat").read_bytes()[:50_000])
    (tmp_path / "new.mat").write_bytes(b"MATLAB 7.3 MAT-file".ljust(600))
    for name, message in (("cut", "truncated or damaged"), ("new", "damaged"), ("gone", "cannot be read")):
        assert message in refuse("calibrate", f"{name}.mat", "--z-step", 2, "-o", "m.npz")


def test_rows_follow_defocustrackers_conventions():
    def frame(number, *rows):
        particles = np.zeros(len(rows), PARTICLE)
        ids, particles["x_px"], particles["z_um"] = np.reshape(rows, (-1, 3)).T
        return number, particles, ids.astype(np.int64)

    frames = [
        frame(0, (0, 0, 0), (1, 50, 80)),
        frame(1, (0, 2, 20)),
        frame(2),
        frame(3, (2, 70, 40), (0, 10, 60)),
    ]
    rows = np.concatenate(list(table_rows(frames, depth_um=80, max_gap_frames=1)))
    assert rows[["fr", "X", "Y", "Z", "DX", "DZ", "id"]].tolist() == [
        (1, 1, 1, 0, 2, 0.25, 1),
        (1, 51, 1, 1, 0, 0, 0),
        (2, 3, 1, 0.25, 4, 0.25, 1),
        (4, 71, 1, 0.5, 0, 0, 0),
        (4, 11, 1, 0.75, 4, 0.25, 1),
    ]


@pytest.mark.parametrize("link", [[], ["--link"]])
def test_export(link):
    succeed("process", "model.npz", "frames.tif", "-o", "ours.csv")
    succeed("process", "model.npz", "frames.tif", "-o", "theirs.csv", "--columns", "defocustracker", *link)
    ours, theirs = pd.read_csv("ours.csv"), pd.read_csv("theirs.csv")
    assert " ".join(theirs.columns) == "fr X Y Z DX DY DZ id cm"
    np.testing.assert_allclose(theirs[["fr", "X", "Y"]], ours[["frame", "x_px", "y_px"]] + 1, atol=1e-3)
    np.testing.assert_allclose(theirs[["Z", "cm"]], ours[["z_um", "cm"]] / [100, 1], atol=1e-5)
    assert (theirs["id"].median() > 0) == (theirs["DX"].median() > 0.5) == bool(link)
