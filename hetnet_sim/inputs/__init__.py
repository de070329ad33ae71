"""Readers for users' files: site lists, traffic series and channel arrays."""
