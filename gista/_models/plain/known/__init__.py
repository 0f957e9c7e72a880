"""The fit of a known graph: W is free off its edges, so S is needed only on them."""
