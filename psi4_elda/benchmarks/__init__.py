"""The sets of the paper and of QUESTDB, each run as a sweep."""
