"""The SimPy processes, the steps of a slot, and the running of drops."""
