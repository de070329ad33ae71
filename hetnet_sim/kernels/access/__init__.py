"""The links from single-antenna SAPs to their users: admission, and sharing of the band."""
