"""ADMM, which solves every model: how it splits an objective, tunes itself and stops."""
