"""The BIG circuit model of a load (PowerCast, equations 1 and 2).

In complex form the two equations are one: I = (G + jB)·V + (α_r + jα_i). Power is P + jQ = V·conj(I), so a motor,
which draws positive Q, has negative susceptance. A site with no measured voltage has 1 per unit at angle zero,
which makes G follow P and B follow −Q.
"""

import numpy as np
from scipy.ndimage import correlate1d

from power_pipeline.prepare.tensor import Tensor

PARAMETERS = ("g", "b", "alpha_r", "alpha_i")


def fit_big(
    voltage: np.ndarray, current: np.ndarray, window: int = 5, sigma: float = 0.5, penalty: float = 0.1
) -> np.ndarray:
    """G, B, α_r and α_i for each of a series of phasors, shaped (hours, 4), by Gaussian-weighted least squares.

    Voltage barely moves within a window, so the offsets need a penalty: `penalty`·|α|² joins the weighted mean of
    the squared errors. Both are squared currents, so the fit is the same in any units.
    """
    weights = np.exp(-0.5 * ((np.arange(window) - window // 2) / sigma) ** 2)

    total_weight = correlate1d(np.ones(len(voltage)), weights, mode="constant")

    def mean(values: np.ndarray) -> np.ndarray:
        return correlate1d(values, weights, mode="constant") / total_weight

    mean_v, mean_i = mean(voltage), mean(current)
    spread = mean(np.abs(voltage) ** 2) - np.abs(mean_v) ** 2 / (1 + penalty)
    admittance = (mean(voltage.conj() * current) - mean_v.conj() * mean_i / (1 + penalty)) / spread
    offset = (mean_i - admittance * mean_v) / (1 + penalty)
    return np.stack([admittance.real, admittance.imag, offset.real, offset.imag], axis=-1)


def current_of(parameters: np.ndarray, voltage: np.ndarray) -> np.ndarray:
    """The inverse of `fit_big`: the current phasor that parameters shaped (..., 4) draw at a voltage."""
    g, b, alpha_r, alpha_i = np.moveaxis(parameters, -1, 0)
    return (g + 1j * b) * voltage + alpha_r + 1j * alpha_i


def power_of(parameters: np.ndarray, voltage: np.ndarray) -> np.ndarray:
    """P and Q, shaped (..., 2), that parameters shaped (..., 4) draw at a voltage."""
    power = voltage * current_of(parameters, voltage).conj()
    return np.stack([power.real, power.imag], axis=-1)


def big_tensor(load: Tensor) -> Tensor:
    """A load tensor in the BIG domain: the four parameters, the voltage `vr` and `vi`, and `p_ok`."""
    power = load["p"] + 1j * (load["q"] if "q" in load else 0)
    voltage = load["vr"] + 1j * load["vi"] if "vr" in load else np.ones(power.shape)
    parameters = fit_big(voltage.ravel(), (power / voltage).conj().ravel()).reshape(load.days, 24, 4)
    quantities = dict(zip(PARAMETERS, np.moveaxis(parameters, -1, 0), strict=True))
    return Tensor.of(load.first_day, quantities | {"vr": voltage.real, "vi": voltage.imag, "p_ok": load["p_ok"]})
