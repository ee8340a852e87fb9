"""The stored form of a stream, in every version."""
