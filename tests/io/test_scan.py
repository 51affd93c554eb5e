import numpy as np
import pytest
import tifffile

from rtgdpt.errors import InputError
from rtgdpt.io.scan import open_scan
from tests.support.tiffs import images, write_micro_manager, write_ome_set, write_pages

EXPOSURES = images(12).reshape(4, 3, 20, 28)  # plane, exposure


def check(scan, planes, stage_um):
    with scan:
        np.testing.assert_allclose(list(scan), planes, rtol=1e-6)
        np.testing.assert_allclose(scan.stage_um, stage_um)
    return " ".join(scan.notes)


def positions(tmp_path, values):
    (tmp_path / "z.txt").write_text("\n".join(map(str, values)))
    return tmp_path / "z.txt"


@pytest.mark.parametrize("step", [2, -2])
def test_each_page_of_one_file_is_a_plane(tmp_path, step):
    write_pages(tmp_path / "a.tif", images())
    for source in (tmp_path / "a.tif", tmp_path):
        assert check(open_scan(source, step), images(), step * np.arange(6)) == ""


def test_the_exposures_in_each_file_are_averaged(tmp_path):
    for plane, exposures in zip((1, 3, 5, 11), EXPOSURES, strict=True):
        write_pages(tmp_path / f"calib_{plane}.tif", exposures)
    assert "mean of 3 exposures" in check(open_scan(tmp_path, 2), EXPOSURES.mean(axis=1), [0, 2, 4, 6])
    with open_scan(tmp_path, 2) as scan:
        np.testing.assert_array_equal(scan.exposure(2), EXPOSURES[2, 0])


@pytest.mark.parametrize(("axes", "options"), [("TZYX", {"imagej": True}), ("ZTYX", {"ome": True})])
def test_time_points_of_a_hyperstack_are_averaged(tmp_path, axes, options):
    data = EXPOSURES if axes == "ZTYX" else EXPOSURES.swapaxes(0, 1)
    tifffile.imwrite(tmp_path / "a.tif", data, metadata={"axes": axes}, photometric="minisblack", **options)
    check(open_scan(tmp_path / "a.tif", 1), EXPOSURES.mean(axis=1), range(4))


@pytest.mark.parametrize("slices_first", [True, False])
def test_micro_manager_in_either_order_of_acquisition(tmp_path, slices_first):
    order = sorted(np.ndindex(4, 3), key=lambda place: place[::-1] if slices_first else place)
    summary = {
        "Frames": 3,
        "Slices": 4,
        "Channels": 1,
        "Positions": 1,
        "z-step_um": 2,
        "SlicesFirst": slices_first,
    }
    z_um = [100, 102, 104, 107]
    path = tmp_path / "scan_MMStack_Pos0.ome.tif"
    stack, indices = [EXPOSURES[place] for place in order], [(0, z, t, 0) for z, t in order]
    write_micro_manager(path, stack, indices, summary, [z_um[z] for z, _ in order])
    assert "z positions 100 to 107 µm" in check(open_scan(path), EXPOSURES.mean(axis=1), z_um)
    # The recorded drive stood still, so another one made the scan.
    write_micro_manager(path, stack, indices, summary, [5] * 12)
    assert "z step 2 µm, from the Micro-Manager" in check(
        open_scan(path), EXPOSURES.mean(axis=1), [0, 2, 4, 6]
    )


def test_ome_positions_and_sets(tmp_path):
    z_um = [9, 8, 6, 5, 2, 0]
    planes = {"PositionZ": [z / 1000 for z in z_um], "PositionZUnit": ["mm"] * 6}
    tifffile.imwrite(tmp_path / "a.tif", images(), ome=True, metadata={"axes": "ZYX", "Plane": planes})
    check(open_scan(tmp_path / "a.tif"), images(), z_um)
    (tmp_path / "set").mkdir()
    write_ome_set(tmp_path / "set", images(), per_file=2)
    check(open_scan(tmp_path / "set"), images(), 2 * np.arange(6))


def test_metadata_is_used_and_named_but_flags_win(tmp_path):
    metadata = {"axes": "ZYX", "unit": "um", "spacing": 1.5}
    tifffile.imwrite(tmp_path / "a.tif", images(), imagej=True, resolution=(2, 2), metadata=metadata)
    with open_scan(tmp_path / "a.tif") as scan:
        assert (scan.stage_um[1], scan.pixel_size_um(None)) == (1.5, 0.5)
        assert scan.notes == [
            "z step 1.5 µm, from the ImageJ metadata.",
            "Pixel size 0.5 µm, from the ImageJ metadata.",
        ]
    with open_scan(tmp_path / "a.tif", 2) as scan:
        assert (scan.stage_um[1], scan.pixel_size_um(0.65)) == (2, 0.65)
        assert [warning.split("says ")[1] for warning in scan.warnings] == ["1.5 µm.", "0.5 µm."]


def test_listed_positions_may_be_uneven_descending_or_repeated(tmp_path):
    write_pages(tmp_path / "a.tif", EXPOSURES.reshape(12, 20, 28))
    listed = positions(tmp_path, np.repeat([7, 4.5, 4, -1], 3))
    check(open_scan(tmp_path / "a.tif", z_positions=listed), EXPOSURES.mean(axis=1), [7, 4.5, 4, -1])


def test_positions_that_turn_round_are_a_warning(tmp_path):
    write_pages(tmp_path / "a.tif", images(4))
    with open_scan(tmp_path / "a.tif", z_positions=positions(tmp_path, [996, 998, "1.000", "1.002"])) as scan:
        assert "both up and down" in scan.warnings[0]


@pytest.mark.parametrize(
    ("count", "step", "listed", "message"),
    [
        (6, None, None, "Give --z-step"),
        (6, 0, None, "cannot be 0"),
        (6, float("nan"), None, "cannot be nan"),
        (6, 2, range(6), "only one of them"),
        (6, None, range(5), "lists 5 positions, but .* has 6 planes"),
        (6, None, [1] * 6, "has 1 plane,"),
        (2, 2, None, "has 2 planes, but a focus scan needs 3"),
    ],
)
def test_refusals(tmp_path, count, step, listed, message):
    write_pages(tmp_path / "a.tif", images(count))
    with pytest.raises(InputError, match=message):
        open_scan(tmp_path / "a.tif", step, listed and positions(tmp_path, listed))
