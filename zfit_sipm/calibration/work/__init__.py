"""What is to be fitted, and what has been."""
