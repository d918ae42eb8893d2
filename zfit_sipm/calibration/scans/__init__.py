"""Each sensor's gain and noise over bias and temperature."""
