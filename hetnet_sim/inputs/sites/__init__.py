"""Tables of sites as positions, in metres east and north of the hub."""
