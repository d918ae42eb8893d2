"""The third step: whether there is a gain, and which other numbers can be vouched for."""
