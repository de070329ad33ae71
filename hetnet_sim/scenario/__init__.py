"""The scenario schema, its loader, and readers for users' files."""
