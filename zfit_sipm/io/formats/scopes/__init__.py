"""The files of oscilloscopes."""
