"""The spaces and noise models that users state. Each declares how it is fitted."""
