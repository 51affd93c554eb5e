import os
from contextlib import suppress
from typing import Annotated, Literal

import pytest
from hypothesis import given
from hypothesis import strategies as st
from pydantic import Field, model_validator

from rtgdpt.errors import InputError
from rtgdpt.io.settings import FilePath, Settings, load_settings


class Replay(Settings):
    kind: Literal["replay"]
    path: FilePath
    fps: float = Field(25, gt=0)


class Device(Settings):
    kind: Literal["device"]
    serial: str = ""
    features: dict[str, int | str] = Field(default_factory=dict)


class Region(Settings):
    z_um: tuple[float, float] | None = None

    @model_validator(mode="after")
    def ordered(self):
        if self.z_um and self.z_um[0] > self.z_um[1]:
            raise ValueError("put the lower bound first")
        return self


class Trigger(Settings):
    name: str
    metric: Literal["fraction", "count"] = "count"
    region: Region | None = None
    at_least: float = 0


class Config(Settings):
    camera: Annotated[Replay | Device, Field(discriminator="kind")] | None = None
    trigger: tuple[Trigger, ...] = ()
    seed: int = 0


CLEAN = '[camera]\nkind = "replay"\npath = "données/a.tif"  # 5 µm\n[[trigger]]\nname = "a#b"\n'
TRIGGER = '[[trigger]]\nname = "a"\n'


def load(tmp_path, text, encoding="utf-8"):
    (tmp_path / "c.toml").write_bytes(text.encode(encoding))
    return load_settings(tmp_path / "c.toml", Config)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"])
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
def test_encodings_and_line_ends(tmp_path, encoding, newline):
    config = load(tmp_path, CLEAN.replace("\n", newline), encoding)
    assert config.camera.path == tmp_path / "données" / "a.tif"
    assert config.trigger[0].name == "a#b"


def test_a_code_page_matters_only_outside_comments(tmp_path):
    assert load(tmp_path, "seed = 3  # 5 µm", "cp1252").seed == 3
    with pytest.raises(InputError, match=r"line 3: .* Save the file as UTF-8"):
        load(tmp_path, CLEAN, "cp1252")


@pytest.mark.parametrize(
    "written",
    [r"'new\test\Users.tif'", r'"new\test\Users.tif"', r'"new\\test\\Users.tif"', r'".\new/test\Users.tif"'],
)
def test_windows_paths(tmp_path, written):
    for text in (
        f'[camera]\nkind = "replay"\npath = {written}',
        f'camera = {{ path = {written}, kind = "replay" }}',
    ):
        assert load(tmp_path, text).camera.path == tmp_path / "new" / "test" / "Users.tif"


@pytest.mark.skipif(os.name == "nt", reason="drive letters are right here")
@pytest.mark.parametrize("written", [r'"C:\Users\lab\a.tif"', '"D:/a.tif"', r"'\\server\share\a.tif'"])
def test_a_windows_drive_elsewhere(tmp_path, written):
    with pytest.raises(InputError, match=r"camera\.path: .* on a Windows computer"):
        load(tmp_path, f'[camera]\nkind = "replay"\npath = {written}')


def test_escapes_in_other_text_are_kept(tmp_path):
    text = '[camera]\nkind = "device"\nserial = "ON\\r\\n"\n[[trigger]]\nname = """\npath = "a\\tb" # c"""'
    config = load(tmp_path, text)
    assert (config.camera.serial, config.trigger[0].name) == ("ON\r\n", 'path = "a\tb" # c')


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("sead = 1", "unknown key sead. Did you mean seed?"),
        ("[Camera]", "unknown key Camera. Did you mean camera?"),
        ("colour = 1", "unknown key colour. The keys here are camera, trigger, seed."),
        ('[camera]\nkind = "replay"\npaht = "a"', "unknown key camera.paht. Did you mean path?"),
        (
            '[camera]\nkind = "device"\nfps = 1',
            "unknown key camera.fps. The keys here are kind, serial, features.",
        ),
        (TRIGGER * 2 + "atleast = 1", "unknown key trigger[2].atleast. Did you mean at_least?"),
        (TRIGGER + "region = { z = [1, 2] }", "unknown key trigger[1].region.z. Did you mean z_um?"),
        (
            TRIGGER + "seed = 1",
            "unknown key trigger[1].seed. The keys here are name, metric, region, at_least. "
            "It is known above the first [table].",
        ),
        ('[camera]\nkind = "replay"', "camera.path is missing. Add it."),
        ('[camera]\nknd = "replay"', "camera.kind is missing. Is knd meant to be kind?"),
        (
            '[camera]\nkind = "Replay"',
            "camera.kind must be one of 'replay', 'device', not \"Replay\". Did you mean 'replay'?",
        ),
        ('[camera]\nkind = "replay"\npath = "a"\nfps = 0', "camera.fps must be more than 0, not 0."),
        (
            '[camera]\nkind = "device"\nfeatures = { Gain = [1] }',
            "camera.features.Gain must be a whole number, not [1].",
        ),
        (TRIGGER + 'at_least = "90%"', 'trigger[1].at_least must be a number, not "90%".'),
        (TRIGGER + "at_least = nan", "trigger[1].at_least must be a finite number."),
        (
            TRIGGER + 'metric = "fracton"',
            "trigger[1].metric must be 'fraction' or 'count', not \"fracton\". Did you mean 'fraction'?",
        ),
        (TRIGGER + "region = { z_um = [2, 1] }", "trigger[1].region: put the lower bound first."),
        (TRIGGER + "region = { z_um = [2] }", "trigger[1].region.z_um[2] is missing. Add it."),
        (
            '[trigger]\nname = "a"',
            "trigger must be a list. For a list of tables write [[trigger]], in double brackets.",
        ),
    ],
)
def test_problems_in_plain_words(tmp_path, text, message):
    with pytest.raises(InputError) as caught:
        load(tmp_path, text)
    assert str(caught.value) == f"{tmp_path / 'c.toml'}: {message}"


def test_several_problems_are_listed_up_to_a_limit(tmp_path):
    with pytest.raises(InputError) as caught:
        load(tmp_path, "".join(f"key{number} = 1\n" for number in range(5000)))
    assert len(str(caught.value).splitlines()) == 12


@pytest.mark.parametrize(
    ("line", "hint"),
    [
        ("seed = 0,9", "decimals with a point"),
        ("seed = “a”", "straight quotes"),
        ("seed = True", "lower case"),
        ("seed = replay", "in quotes"),
        ("seed = 25 fps", "Leave out the unit"),
        ('seed = "C:\\Users"', "single quotes"),
        ("seed = 1\nseed = 2", "each key and .table. once"),
    ],
)
def test_syntax_errors_come_with_a_hint(tmp_path, line, hint):
    with pytest.raises(InputError, match=rf"c\.toml is not valid TOML: .*line \d.*{hint}"):
        load(tmp_path, f"# settings\n{line}\n")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("#" * (2 << 20), "limit of 1 MiB"),
        ("a = " + "[" * 100_000, "more than 16 deep"),
        ("a = " + "[" * 20 + "]" * 20, "more than 16 deep"),
        ("a" + ".a" * 400_000 + " = 1", "more than 16 deep"),
        ("a" * 900_000, "not valid TOML"),
        ("seed = " + "9" * 10_000, "not valid TOML"),
    ],
    ids=range(6),
)
def test_limits(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        load(tmp_path, text)


def test_missing_file_and_folder(tmp_path):
    for path, message in ((tmp_path / "gone.toml", "no such file"), (tmp_path, "it is a folder")):
        with pytest.raises(InputError, match=message):
            load_settings(path, Config)


@given(st.integers(0, len(CLEAN)), st.text("[]{}\"'\\#=.,\n a1é", max_size=6))
def test_any_typo_loads_or_is_an_input_error(tmp_path_factory, place, typo):
    with suppress(InputError):
        assert isinstance(load(tmp_path_factory.mktemp("typo"), CLEAN[:place] + typo + CLEAN[place:]), Config)
