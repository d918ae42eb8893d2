"""The constants in the formats of an experiment's own software."""
