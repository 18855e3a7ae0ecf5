"""Estimates when transfers will finish."""
