"""From the records of each slot to the tables of a trace."""
