"""The API for notebooks and scripts: frames in, and results as tables, arrays and pictures out."""
