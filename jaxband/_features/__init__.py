"""Feature maps on the unit box, with bounds on what they miss."""
