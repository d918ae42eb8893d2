"""Looking at a histogram without the charge model: its peaks, their spacing, and what the readout added."""
