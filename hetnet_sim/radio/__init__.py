"""Geometry, path loss, shadowing and fading. Positions are complex: metres east + 1j · north."""
