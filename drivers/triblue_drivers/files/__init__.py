"""Recordings and folders of them: their kind, unpacking and text."""
