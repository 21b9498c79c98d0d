"""Directions, the rotation to an axis, and the angles between vectors."""
