"""Sending alerts to Alertmanager and to webhooks."""
