"""Which rate each link of an array gets, when less than its request will do."""
