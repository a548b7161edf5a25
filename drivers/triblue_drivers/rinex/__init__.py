"""RINEX 2, 3 and 4 observation and navigation files. Read them through triblue_drivers.files.

Specifications: RINEX 2.11, 3.05 and 4.01, published by the IGS.
"""
