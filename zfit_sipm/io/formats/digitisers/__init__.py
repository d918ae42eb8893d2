"""The files of digitisers and front-end boards."""
