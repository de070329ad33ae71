"""The steps of the sub-band scheduler, each for all the sectors of a hop."""
