"""A record as a sum of one pulse shape on measured noise, and what the pulses' times show."""
