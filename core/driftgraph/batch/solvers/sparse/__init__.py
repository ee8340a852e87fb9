"""Methods whose work follows the number of edges, for models with no low-rank part."""
