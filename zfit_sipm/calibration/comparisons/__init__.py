"""What has changed from one calibration to the next."""
