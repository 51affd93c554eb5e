import numpy as np
import pytest
import tifffile

from rtgdpt.errors import InputError
from rtgdpt.io import listing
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
