"""Scheduling: whom a transmitter serves, at what rate, on which beam and with what power."""
