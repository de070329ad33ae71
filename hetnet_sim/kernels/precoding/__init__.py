"""Beams and powers for a given set of links, and whether that set is feasible."""
