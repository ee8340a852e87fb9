"""The rows at which a series changes, found without windows."""
