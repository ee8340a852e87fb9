"""From rows, gaps and all, to the covariance of each group."""
