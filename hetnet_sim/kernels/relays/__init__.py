"""The steps of a slot with relays: its time shares and flows, and which links send together."""
