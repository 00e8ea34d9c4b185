"""The door: arguments in users' forms and units become checked arrays in unit coordinates."""
