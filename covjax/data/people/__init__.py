"""Populations, their contacts and their vaccine doses."""
