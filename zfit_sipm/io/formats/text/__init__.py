"""Tables that people and programs write as text, or as a sheet."""
