"""The prepared series' correlations, which the model then tracks, and the tests of its edges."""
