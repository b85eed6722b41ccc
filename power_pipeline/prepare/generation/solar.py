"""What solar panels that face different ways would generate, for each unit of their capacity."""

import numpy as np
from scipy.ndimage import gaussian_filter1d

from power_pipeline.prepare.generation.sun import Sun
from power_pipeline.prepare.tensor import Tensor

RATED_IRRADIANCE = 1000
"""W/m². Panels are rated at this, and at 25 °C."""
ORIENTATIONS = {"flat": (0, 0), "equator": (35, 0), "east": (35, 90), "west": (35, -90)}
"""Each panel's tilt, and how far it is turned east from facing the equator, in degrees."""
INVERTER_LIMIT = 0.6
"""Many plants have inverters smaller than their panels. Theirs is taken to clip at this share of the panels' rating."""
TYPICAL_CLEARNESS = 0.65
"""The share of clear-sky irradiance that is assumed where the weather says nothing of sunshine."""
CLOUD_SMOOTHING_HOURS = 2
LOSS_PER_DEGREE, DEGREES_PER_IRRADIANCE = 0.004, 0.03


def irradiance_of(weather: Tensor, sun: Sun) -> np.ndarray:
    """Global horizontal irradiance in W/m²: as given, from cloud cover by Kasten and Czeplak's formula, or typical."""
    if "irradiance" in weather:
        return weather["irradiance"].clip(0)
    if "cloud_cover" in weather:
        return sun.clear_sky * (1 - 0.75 * weather["cloud_cover"].clip(0, 1) ** 3.4)
    return TYPICAL_CLEARNESS * sun.clear_sky


def panel_outputs(irradiance: np.ndarray, temperature: np.ndarray | None, sun: Sun) -> dict[str, np.ndarray]:
    """Output as a share of capacity, shaped (days, 24): for each of `ORIENTATIONS`, and two variants."""
    import pvlib

    day = sun.daylight > 0
    horizontal, zenith, azimuth = irradiance[day], sun.zenith[day], sun.azimuth[day]
    parts = pvlib.irradiance.erbs(horizontal, zenith, np.broadcast_to(sun.day_of_year, day.shape)[day])
    # Irradiance that does not match a low sun would otherwise become an impossibly strong beam.
    beam = np.minimum(parts["dni"], RATED_IRRADIANCE)
    northern = sun.place[0] >= 0
    outputs = {}
    for name, (tilt, turn) in ORIENTATIONS.items():
        facing = 180 - turn if northern else turn
        on_panel = pvlib.irradiance.get_total_irradiance(tilt, facing, zenith, azimuth, beam, horizontal, parts["dhi"])
        output = on_panel["poa_global"] / RATED_IRRADIANCE
        if temperature is not None:
            cell_temperature = temperature[day] + DEGREES_PER_IRRADIANCE * on_panel["poa_global"]
            output = output * (1 - LOSS_PER_DEGREE * (cell_temperature - 25))
        outputs[name] = np.zeros(day.shape)
        outputs[name][day] = output.clip(0)
    outputs["clipped"] = np.minimum(outputs["equator"], INVERTER_LIMIT)
    outputs["distant"] = _with_smooth_clouds(outputs["equator"], sun.clear_sky)
    return outputs


def _with_smooth_clouds(output: np.ndarray, clear_sky: np.ndarray) -> np.ndarray:
    """For panels that are spread out, or far from the weather station, where single clouds pass at other times."""

    def smooth(values: np.ndarray) -> np.ndarray:
        return gaussian_filter1d(values.ravel(), CLOUD_SMOOTHING_HOURS).reshape(values.shape)

    return clear_sky * smooth(output) / (smooth(clear_sky) + 5)
