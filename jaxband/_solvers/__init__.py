"""Geometry and convex programs. Every answer is a dual bound, so error only widens."""
