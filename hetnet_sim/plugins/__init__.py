"""Users' own code: how it is named, called and hashed."""
