"""From the bins of Markov chains to an energy, its error, and reasons to distrust them."""
