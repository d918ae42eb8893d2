"""What a fit returns: its numbers and flags, its stored form and its display. It knows none of the fitting."""
