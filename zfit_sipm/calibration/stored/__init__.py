"""The results of many channels, in memory and in the calibration file."""
