"""The web page: its files, and the figures that it asks the server for."""
