"""The Dash pages. They are served by a station, and have no Python API."""
