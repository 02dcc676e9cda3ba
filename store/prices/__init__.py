"""Closes, and the one policy for taking them in, whatever their source."""
