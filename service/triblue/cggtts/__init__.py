"""The CGGTTS file format: versions 01, 02 and 2E are read, 2E is written."""
