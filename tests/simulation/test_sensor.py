import numpy as np
import pytest
from scipy import stats

from rtgdpt.simulation.sensor import expose, gaussian
from rtgdpt.simulation.settings import SensorSettings


def flat(level, **sensor):
    return expose(np.full((301, 333), level, np.float32), SensorSettings(**sensor), np.random.default_rng(0))


def test_the_noise_is_gaussian_into_its_tails_and_independent():
    numbers = gaussian(2_000_001, np.random.default_rng(0))
    assert len(numbers) == 2_000_001
    assert stats.kstest(numbers[::7], "norm").pvalue > 0.01
    assert (np.abs(numbers) > 4).sum() == pytest.approx(127, abs=35)
    first, second = numbers[:1_000_000], numbers[1_000_001:]  # the two halves of each pair
    assert abs(np.corrcoef(first**2, second**2)[0, 1]) < 0.004


def test_read_noise_has_the_size_asked_for():
    frame = flat(500)
    assert (frame.mean(), frame.std()) == pytest.approx((500, 5), abs=0.05)


@pytest.mark.parametrize("level", [30, 2000])
def test_shot_noise_follows_the_photon_transfer_curve(level):
    frame = flat(level, shot_noise=True, counts_per_electron=2, read_noise_counts=3)
    assert frame.mean() == pytest.approx(level, rel=0.005)
    assert frame.var() == pytest.approx(2 * level + 9, rel=0.02)


def test_dim_light_comes_in_whole_electrons():
    frame = flat(4, shot_noise=True, counts_per_electron=4, read_noise_counts=0)
    assert not (frame % 4).any()
    assert (frame == 0).mean() == pytest.approx(np.exp(-1), abs=0.005)


@pytest.mark.parametrize(("bits", "dtype"), [(8, np.uint8), (12, np.uint16), (16, np.uint16)])
def test_counts_saturate_and_never_wrap(bits, dtype):
    bright = flat(1e6, bit_depth=bits)
    assert bright.dtype == dtype
    assert (bright == 2**bits - 1).all()
    assert flat(-1000, bit_depth=bits).max() < 30
