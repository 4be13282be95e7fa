"""File formats. Each reader turns bytes into a table of text; detection.py chooses the reader."""
