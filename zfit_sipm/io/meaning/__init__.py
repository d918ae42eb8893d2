"""What a file, a table or a tree holds."""
