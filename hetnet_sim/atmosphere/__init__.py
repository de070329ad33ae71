"""Attenuation by gases and rain, after the ITU-R's Recommendations."""
