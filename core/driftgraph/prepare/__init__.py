"""What is done to series before a graph is learned from them."""
