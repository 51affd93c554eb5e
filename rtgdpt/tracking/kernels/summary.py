"""What the particles found so far have in common."""

from rtgdpt.tracking.kernels.arrays import Doubles
from rtgdpt.tracking.kernels.evidence import excess, is_at_edge, noiseless_cm
from rtgdpt.tracking.kernels.jit import direct, inner, kernel
from rtgdpt.tracking.kernels.state import ROWS, Scene, get


@inner
def quantile(values: Doubles, share: float) -> float:
    """By bisection of the logarithm, to about one percent; 0 if it is not positive."""
    low, high, most = 1e-20, 1e20, max((1 - share) * len(values) - 0.5, 0.0)
    for _ in range(13):
        middle, above = (low * high) ** 0.5, 0
        for value in values:
            above += value > middle
        low, high = (middle, high) if above > most else (low, middle)
    return low if len(values) and low > 1e-20 else 0.0


@direct
@kernel
def take_stock(scene: Scene, values: Doubles) -> None:
    """Set `scene.usual`. Without a clear particle away from the edge, the usual amplitude is the scan's."""
    count, usual = 0, scene.usual[0]
    for row in range(scene.counters[ROWS]):
        fit = get(scene, row)
        if noiseless_cm(scene, fit) > 0.75 and not is_at_edge(scene, fit):
            values[0, count], values[1, count] = fit.amplitude, excess(scene, fit) / fit.gain
            count += 1
    amplitudes = values[0, :count]
    usual.low, usual.high = quantile(amplitudes, 0.25), quantile(amplitudes, 0.75)
    usual.median = quantile(amplitudes, 0.5) if count else 1.0
    # Two perfect fits are counted in, lest a few poor ones set their own standard.
    values[1, count] = values[1, count + 1] = 0
    usual.error = quantile(values[1, : count + 2], 0.25)
