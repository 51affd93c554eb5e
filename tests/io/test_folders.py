import numpy as np
import pytest
import tifffile

from rtgdpt.errors import InputError
from rtgdpt.io import listing
from rtgdpt.io.scan import open_scan
from rtgdpt.io.stack import open_stack
from tests.support.tiffs import images, read_all, write_pages


def save(folder, names):
    folder.mkdir(parents=True, exist_ok=True)
    stack = images(len(names))
    for name, image in zip(names, stack, strict=True):
        tifffile.imwrite(folder / name, image)
    return stack


@pytest.mark.parametrize(
    "names",
    [
        ["im1.tif", "im2.tif", "im10.tif", "im11.tif", "im100.tif"],
        ["IM1.TIF", "im2.tif", "Im3.Tiff"],
        ["im-1.tif", "im-2.tif", "im-10.tif"],
        ["z-10.tif", "z-2.tif", "z0.tif", "z2.tif", "z10.tif"],
        ["z1.tif", "z1.5.tif", "z2.tif", "z10.tif"],
        ["spool.tif", "spool_X2.tif", "spool_X3.tif", "spool_X10.tif"],
        ["im.tif", "im (2).tif", "im (10).tif"],
        ["a.tif", "b.tif", "c.tif"],
        ["pos1.tif", "pos2.tif", "pos3.tif", "pos4.tif"],
        ["12-59-59.9.tif", "13-00-00.0.tif", "13-00-00.1.tif"],
    ],
    ids=lambda names: names[-1],
)
def test_natural_order(tmp_path, names):
    expected = save(tmp_path, names)
    np.testing.assert_array_equal(read_all(tmp_path), expected)


def test_clutter_is_ignored(tmp_path):
    expected = save(tmp_path, ["1.tif", "2.tif"])
    for name in ("Thumbs.db", "._1.tif", ".DS_Store", "notes.txt", "desktop.ini", "metadata.xml", "README"):
        (tmp_path / name).write_bytes(b"\0\5\x16\7")
    (tmp_path / "old.tif").mkdir()
    for source in (tmp_path, tmp_path / "*", tmp_path / "*.tif"):
        np.testing.assert_array_equal(read_all(source), expected)


@pytest.mark.parametrize("name", ["Mesure d'été 2 µm", "scan [final]", "実験 #1 100%"])
def test_spaces_accents_and_brackets(tmp_path, name):
    expected = save(tmp_path / name, [f"{name} 1.tif", f"{name} 2.tif"])
    for source in (tmp_path / name, f"{tmp_path / name}/", tmp_path / name / "*.tif"):
        np.testing.assert_array_equal(read_all(source), expected)
    np.testing.assert_array_equal(read_all(tmp_path / name / f"{name} 2.tif"), expected[1:])


def test_relative_globs(tmp_path, monkeypatch):
    expected = save(tmp_path / "day" / "run", ["a1.tif", "a2.tif", "b1.tif"])
    monkeypatch.chdir(tmp_path)
    for pattern in ("day/run/a*.tif", "**/a?.tif", "./*/run/a*"):
        np.testing.assert_array_equal(read_all(pattern), expected[:2])


def test_a_glob_that_the_shell_expanded(tmp_path):
    expected = save(tmp_path, ["z2.tif", "z10.tif"])
    (tmp_path / "notes.txt").touch()
    names = sorted(map(str, tmp_path.iterdir()))
    np.testing.assert_array_equal(read_all(names), expected)
    with pytest.raises(InputError, match=r"my: no such file.* in quotes"):
        open_stack([str(tmp_path / "my"), "scan.tif"])


def test_files_of_several_frames_are_joined(tmp_path):
    write_pages(tmp_path / "part1.tif", images()[:4])
    write_pages(tmp_path / "part2.tif", images()[4:])
    np.testing.assert_array_equal(read_all(tmp_path), images())


@pytest.mark.parametrize(
    ("names", "message"),
    [
        (["z1.tif", "z2.tif", "z3.tif", "background.tif"], r'background\.tif beside.*z\*\.tif"'),
        (["z1.tif", "z2.tif", "report.png"], r"report\.png beside"),
        (["z1.25.tif", "z1.5.tif", "z1.75.tif"], r"unclear whether z1\.5\.tif or z1\.25\.tif"),
        ([f"img_channel00{c}_z00{z}.tif" for c in range(2) for z in range(3)], "2 channels"),
    ],
)
def test_unclear_folders_are_named(tmp_path, names, message):
    save(tmp_path, names)
    with pytest.raises(InputError, match=message):
        open_stack(tmp_path)


def test_a_hole_in_the_numbers_is_a_warning(tmp_path):
    save(tmp_path / "whole", [f"z{number}.tif" for number in range(1, 20, 2)])
    save(tmp_path / "hole", [f"z{number}.tif" for number in range(1, 20, 2) if number != 9])
    with open_stack(tmp_path / "whole") as whole, open_stack(tmp_path / "hole") as hole:
        assert whole.warnings == []
        assert hole.warnings == ["The numbers jump from z7.tif to z11.tif. Is a file missing?"]


def test_too_many_files(tmp_path, monkeypatch):
    save(tmp_path, ["1.tif", "2.tif", "3.tif"])
    monkeypatch.setattr(listing, "MAX_FILES", 2)
    with pytest.raises(InputError, match="more than 2 image files"):
        open_stack(tmp_path)


@pytest.mark.parametrize(
    ("names", "doubt"),
    [
        (["z-300.tif", "z-298.tif", "z-296.tif"], "as a minus sign"),
        (["bead-7.5um.tif", "bead-5.0um.tif", "bead-2.5um.tif"], "as a minus sign"),
        (["scan-10.tif", "scan-20.tif", "scan-30.tif"], "as a hyphen"),
        (["z-1.tif", "z-2.tif", "z-3.tif"], "as a hyphen"),
        (["plane-200.tif", "plane-201.tif", "plane-202.tif"], "as a hyphen"),
        (["zm2.tif", "zm4.tif", "zm6.tif"], "no word in their names"),
        (["01-02-2024.tif", "30-01-2024.tif", "31-01-2024.tif"], "not by the dates"),
        (["z8_003.tif", "z10_002.tif", "z12_001.tif"], "another number"),
        (["z_-30.tif", "z_-20.tif", "z_-10.tif"], None),
        (["-3.tif", "-2.tif", "-1.tif"], None),
        (["z−30.tif", "z−20.tif", "z−10.tif"], None),
        (["z-2.tif", "z+0.tif", "z+2.tif"], None),
        (["z-0.tif", "z-2.tif", "z-4.tif"], None),
        (["im-1_z-2.tif", "im-2_z0.tif", "im-3_z2.tif"], None),
        (["frame-0100.tif", "frame-0101.tif", "frame-0102.tif"], None),
    ],
    ids=lambda names: names[0] if isinstance(names, list) else "",
)
def test_an_order_that_could_be_another_is_stated(tmp_path, names, doubt):
    expected = save(tmp_path, names)
    with open_stack(tmp_path) as stack:
        np.testing.assert_array_equal(list(stack), expected)
        stated = [f"from {names[0]} to {names[-1]}" in text and doubt in text for text in stack.warnings]
    assert stated == [True] * bool(doubt)


@pytest.mark.parametrize(
    ("pattern", "pick"),
    [
        ("P{a}_T{t}.tif", {"position": 2}),
        ("t{t:03}xy{a}.tif", {"xy": 2}),
        ("run_{a}_{t}.tif", {"run": 2}),
        ("07_{a:02}_{t:02}.tif", {"number1": 2}),
        ("Kammer{a} Bild{t}.tif", {"kammer": 2}),
        ("spot{a}_im{t}_{count:04}.tif", {"spot": 2}),
        ("well{a}_{count:04}.tif", {"well": "02"}),
        ("Pos{a}/img_{t}.tif", {"position": 2}),
        ("{word}/img_{t}.tif", {"name": "right"}),
        ("{word}_{t}.tif", {"name": "right"}),
    ],
)
def test_two_axes_in_the_names_are_no_one_series(tmp_path, pattern, pick):
    places = [(a, t) for a in (1, 2) for t in range(3)]
    for count, ((a, t), image) in enumerate(zip(places, images(), strict=True)):
        path = tmp_path / pattern.format(a=a, t=t, count=count, word=["left", "right"][a - 1])
        path.parent.mkdir(exist_ok=True)
        tifffile.imwrite(path, image)
    with pytest.raises(InputError, match=r"by the names of its files.*--pick"):
        open_stack(tmp_path / "**" / "*.tif")
    with open_stack(tmp_path / "**" / "*.tif", pick) as stack:
        np.testing.assert_array_equal(list(stack), images()[3:])
        assert stack.warnings == []


def test_letters_as_an_axis_of_a_folder(tmp_path):
    expected = save(tmp_path, [f"img_{k}_{dye}.tif" for dye in ("GFP", "RFP") for k in range(3)])
    with pytest.raises(InputError, match="name gfp, rfp"):
        open_stack(tmp_path)
    np.testing.assert_array_equal(read_all(tmp_path, name="RFP"), expected[3:])


def test_a_counter_that_runs_on_through_another_number_is_one_series_with_a_warning(tmp_path):
    save(tmp_path, [f"F{k // 3}_{k}.tif" for k in range(6)])
    with open_stack(tmp_path) as stack:
        assert (len(stack), "changes at F1_3.tif" in stack.warnings[0]) == (6, True)


def test_listed_positions_settle_what_the_numbers_mean(tmp_path):
    exposures = save(tmp_path, [f"cal_{z}_{k}.tif" for z in range(3) for k in range(2)])
    (tmp_path / "z.txt").write_text("0\n0\n2\n2\n4\n4\n")
    with open_scan(tmp_path, z_positions=tmp_path / "z.txt") as scan:
        np.testing.assert_allclose(list(scan), exposures.reshape(3, 2, 20, 28).mean(axis=1))


def test_positions_of_unequal_length_or_a_movie_each(tmp_path):
    save(tmp_path / "uneven", ["A1_0.tif", "A1_1.tif", "A1_2.tif", "A2_0.tif"])
    (tmp_path / "movies").mkdir()
    for name in ("Pos1.tif", "Pos2.tif"):
        write_pages(tmp_path / "movies" / name, images())
    for folder in ("uneven", "movies"):
        with pytest.raises(InputError, match="by the names"):
            open_stack(tmp_path / folder)
    assert len(read_all(tmp_path / "uneven", a="all")) == 4
    assert len(read_all(tmp_path / "movies", position="all")) == 12


@pytest.mark.parametrize(
    "names",
    [
        [f"12-{minute:02}-{second:02}.tif" for minute in range(2) for second in range(0, 60, 10)],
        [f"cam_120000_{ms:03}.tif" for ms in (0, 250, 500, 750)] + ["cam_120001_000.tif"],
        ["2024-01-31_23-59-59.tif", "2024-02-01_00-00-00.tif", "2024-02-01_00-00-01.tif"],
        [f"im{k:03}_{k // 3}s.tif" for k in range(6)],
        [f"im{k}_z{2.5 * k}.tif" for k in range(6)],
    ],
    ids=lambda names: names[-1],
)
def test_time_stamps_and_counters_are_one_series(tmp_path, names):
    expected = save(tmp_path, names)
    np.testing.assert_array_equal(read_all(tmp_path), expected)


def test_exposures_of_a_plane_in_a_file_each(tmp_path):
    exposures = save(tmp_path, [f"t{t}_z{z}.tif" for t in range(2) for z in range(3)]).reshape(2, 3, 20, 28)
    with open_scan(tmp_path, 1) as scan:
        np.testing.assert_allclose(list(scan), exposures.mean(axis=0))


def test_previews_and_originals_beside_the_images_are_left_alone(tmp_path):
    expected = save(tmp_path, ["1.tif", "2.tif"])
    for name in ("preview.jpg", "movie.avi"):
        (tmp_path / name).touch()
    with open_stack(tmp_path) as stack:
        np.testing.assert_array_equal(list(stack), expected)
        assert stack.warnings == []
    (tmp_path / "more.jpg").touch()
    with open_stack(tmp_path) as stack:
        assert "3 files like" in stack.warnings[0]
