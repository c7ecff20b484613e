"""Trial states, Markov chains and their estimators."""
