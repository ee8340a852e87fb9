"""The compiled proximal operators of the penalties and the loss."""
