"""Forecasts made again from what was known at the time, and how well they did."""
