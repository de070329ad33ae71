"""The rest of a slot's arithmetic: random draws, fading, true SINR and queues."""
