"""Campaigns, runs and recordings in a database."""
