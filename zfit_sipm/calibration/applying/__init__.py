"""From a file's charges to photoelectrons."""
