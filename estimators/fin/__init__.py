"""Thin fins: their shape, their heat balance, and the steady method."""
