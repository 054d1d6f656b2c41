"""`tubewatch analyze` and `batch`: recorded input, with no servers."""
