"""The experiments of Zhao, Quek and Lei (2015). Each returns data and draws nothing."""
