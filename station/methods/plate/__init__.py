"""What the cooling and fin methods share."""
