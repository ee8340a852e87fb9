"""Streams and subscribers come and go, while memory and connections are watched."""
