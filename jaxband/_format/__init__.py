"""The file format of a saved band. It is described in docs/files.md."""
