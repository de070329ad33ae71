"""3GPP TR 38.901's calibration: section 7.8.1's gains, and section 7.8.2's spreads."""
