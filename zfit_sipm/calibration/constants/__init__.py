"""Each channel's numbers without its spectrum, and how they are found and used."""
