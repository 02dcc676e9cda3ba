"""Estimate H for one series: the readings, their calibration, and the intervals and p-values."""
