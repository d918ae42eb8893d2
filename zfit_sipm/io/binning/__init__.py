"""Counting charges, in bins that show no pattern of the ADC."""
