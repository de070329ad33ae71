"""Admission policies, behind the one protocol in `protocol`."""
