"""The HTML report: one file that needs no other file and no network."""
