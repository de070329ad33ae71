"""The experiments of Zhao, Quek and Lei (2015), each beside its figures."""
