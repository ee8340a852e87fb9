"""Forward-backward splitting: the quicker method where the penalty has an exact prox."""
