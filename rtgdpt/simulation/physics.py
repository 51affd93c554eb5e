"""Flow, acoustic radiation force and diffusion in a rectangular channel. Lengths in µm, times in s."""

import math

import numpy as np
from numpy.typing import NDArray

from rtgdpt.simulation.settings import ChannelSettings, Scenario

Floats = NDArray[np.float64]

_BOLTZMANN_J_PER_K = 1.380649e-23
_ODD = np.arange(1.0, 60, 2)  # terms of the series; the rest is under 1e-4 of the peak speed


def mean_speed_um_s(channel: ChannelSettings, flow_ul_per_h: float) -> float:
    return flow_ul_per_h * 1e9 / 3600 / (channel.width_um * channel.height_um)


def poiseuille(channel: ChannelSettings, y_um: Floats, z_um: Floats) -> Floats:
    """Speed along the channel over its mean. y and z count from one corner of the cross-section."""
    # The series converges quickly with its sines across the shorter side.
    long, short, along, across = channel.width_um, channel.height_um, y_um, z_um
    if long < short:
        long, short, along, across = short, long, across, along
    k = _ODD * math.pi / short
    along, across = along[..., None], across[..., None]
    walls = (np.exp(-k * along) + np.exp(-k * (long - along))) / (1 + np.exp(-k * long))
    profile = ((1 - walls) * np.sin(k * across) / _ODD**3).sum(axis=-1)
    mean = (2 / (math.pi * _ODD**4) * (1 - np.tanh(k * long / 2) / (k * long / 2))).sum()
    return np.asarray(profile / mean)


def acoustic_speed_um_s(scenario: Scenario) -> float:
    """The largest speed that the half-wave gives a particle at a drive of 1; negative towards the walls."""
    radius_um, acoustics, channel = scenario.particles.diameter_um / 2, scenario.acoustics, scenario.channel
    rate_per_s = acoustics.contrast * acoustics.energy_j_per_m3 / (channel.viscosity_mpa_s * 1e-3)
    return 2 * math.pi / 3 * radius_um**2 / channel.height_um * rate_per_s


def focus(z_um: Floats, height_um: float, travel_um: float | Floats) -> Floats:
    """Heights after the field has acted for `travel_um` = its largest speed × time. Exact for any step.

    With z from mid-height the speed is −u sin(2πz/h), so tan(πz/h) decays as exp(−2π u t/h).
    """
    decay = np.exp(np.clip(-2 * math.pi * travel_um / height_um, -50, 50))
    return np.asarray(
        height_um * (0.5 + np.arctan(np.tan(math.pi * (z_um / height_um - 0.5)) * decay) / math.pi)
    )


def diffusivity_um2_s(scenario: Scenario) -> float:
    """Stokes and Einstein's, far from the walls."""
    channel = scenario.channel
    drag_kg_s = 3 * math.pi * channel.viscosity_mpa_s * 1e-3 * scenario.particles.diameter_um * 1e-6
    return _BOLTZMANN_J_PER_K * channel.temperature_k / drag_kg_s * 1e12
