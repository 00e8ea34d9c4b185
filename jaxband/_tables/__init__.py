"""Reading the command's input files."""
