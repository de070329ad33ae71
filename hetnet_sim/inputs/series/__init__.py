"""Tables of load over time as a rate for each SAP."""
