"""General formats, in which each experiment has its own layout."""
