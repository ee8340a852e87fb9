"""Users' arrays, frames and labels, checked and named."""
