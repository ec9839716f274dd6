"""From a request to a result: ground state, state search, solves and comparisons."""
