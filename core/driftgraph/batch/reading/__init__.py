"""From what `fit` is given to the rows that are modelled."""
