"""Demand models and queues. Rates are bit/s. Arrays that others may hold are never changed."""
