"""Finite feature maps of the kernel spaces, with bounds on what they leave out."""
