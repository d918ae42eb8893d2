"""The first step: evenly spaced peaks of the paper's shapes and of free heights, with the readout's effects."""
