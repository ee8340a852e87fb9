"""Rows from the messages of an MQTT broker."""
