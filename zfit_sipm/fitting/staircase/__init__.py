"""Rates against a discriminator's threshold: the steps with free heights, their numbering, and the verdict."""
