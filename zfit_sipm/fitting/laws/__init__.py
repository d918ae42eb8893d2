"""The second step: every law of the peaks' heights under every numbering, and the full fit of the winner."""
