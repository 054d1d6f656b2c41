"""What the methods for tube banks share."""
