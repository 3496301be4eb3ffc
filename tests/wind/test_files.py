"""Speeds and power curves from small tables, and from real ones that other packages ship."""

from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pytest

from coneopf import InputError
from coneopf.wind import fit, read_power_curve, read_speeds


@pytest.fixture
def table(tmp_path):
    def write(text):
        (path := tmp_path / "wind.csv").write_text(text, encoding="utf-8")
        return path

    return write


def shipped(package, name):
    if (spec := find_spec(package)) is None:
        pytest.skip(f"{package} is not installed")
    return Path(spec.origin).parent / name


def test_gaps_and_units(table):
    path = table("hour;Wind Speed [km/h]\n1;36\n2;\n3;-9999\n4;1,8\n")
    np.testing.assert_allclose(read_speeds(path), [10, np.nan, np.nan, 0.5])
    with pytest.raises(InputError, match="the file's unit is km/h, not mph"):
        read_speeds(path, unit="mph")


def test_an_unknown_gap_code_is_not_taken_for_wind(table):
    path = table("speed\n5\n99.9\n")
    with pytest.raises(InputError, match=r"wind\.csv, row 3.*no wind speed"):
        read_speeds(path)
    assert np.isnan(read_speeds(path, missing=99.9)[1])


@pytest.mark.parametrize(
    "text", ["speed,power_kw\n4,0\n8,\n12,2000\n", "Power;v\nMW;m/s\n2,0;12\n0;4\n"]
)
def test_a_curve_is_in_megawatts(table, text):
    assert read_power_curve(table(text))([8, 13]) == pytest.approx([1, 0])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("speed,power\n4,0\n12,2000\n", "row 1.*there is no unit"),
        ("speed,power (kW)\n4,0\n4,20\n", "row 3.*occurs twice"),
        ("speed,power (kW)\n4,-3\n5,20\n", "row 2.*is negative"),
        ("speed,power (kW)\n4,0\n", "two or more rows"),
    ],
)
def test_bad_curves(table, text, message):
    with pytest.raises(InputError, match=message):
        read_power_curve(table(text))


def test_the_v90_curve():
    path = shipped("windpowerlib", "oedb/power_curves.csv")
    curve = read_power_curve(path, turbine="V90/3000", unit="W")
    assert curve([3, 4, 9.5, 25, 26]) == pytest.approx([0, 0.077, (1.273 + 1.71) / 2, 3, 0])
    with pytest.raises(InputError, match="did you mean 'V90/3000'"):
        read_power_curve(path, turbine="V90/300", unit="W")


def test_sand_point():
    path = shipped("pvlib", "data/703165TY.csv")
    speeds = read_speeds(path)
    np.testing.assert_array_equal(speeds, np.loadtxt(path, delimiter=",", skiprows=2, usecols=46))
    assert fit(speeds).calms == (speeds == 0).sum() > 0


def test_a_mast_record():
    speeds = read_speeds(shipped("brightwind", "demo_datasets/demo_data.csv"), "Spd80mN")
    assert (len(speeds), speeds[0]) == (95_629, 8.37)
    assert fit(speeds).ks < 0.03
