"""One fit of one series: the readings, their calibration, and what follows from a fit."""
