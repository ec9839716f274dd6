"""States as mixtures of single promotions, each optimised alone. The rule is ours."""
