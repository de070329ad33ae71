"""The clock, the records that a slot leaves, and the code that a run is given."""
