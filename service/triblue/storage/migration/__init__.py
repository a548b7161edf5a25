"""Turns what earlier releases stored into today's form, so that no other code knows an old one.

A conversion is a function that changes plain decoded JSON in place, before any struct sees it. When a stored
form changes, write one in the file of its concept and add it to `steps.py`. A new field with a default needs
none.
"""
