"""How each kind of model is fitted again to rows that are drawn from its own."""
