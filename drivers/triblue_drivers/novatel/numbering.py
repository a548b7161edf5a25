"""NovAtel's system and signal numbers, as in the channel tracking status word, with their RINEX names."""

from triblue_drivers.stream.rows import System

GPS = System("G", 0, {0: "1C", 5: "2P", 9: "2W", 14: "5Q", 16: "1L", 17: "2S"})
GLONASS = System("R", 37, {0: "1C", 1: "2C", 5: "2P", 6: "3Q"})
SBAS = System("S", 100, {0: "1C", 6: "5I"})
GALILEO = System("E", 0, {2: "1C", 6: "6B", 7: "6C", 12: "5Q", 17: "7Q", 20: "8Q"})
BEIDOU = System("C", 0, {0: "2I", 4: "2I", 1: "7I", 5: "7I", 2: "6I", 6: "6I", 7: "1P", 9: "5P", 11: "7D"})
QZSS = System("J", 192, {0: "1C", 14: "5Q", 16: "1L", 17: "2S", 24: "1E", 27: "6L", 28: "6S"})
NAVIC = System("I", 0, {0: "5A"})

SYSTEMS = dict(enumerate((GPS, GLONASS, SBAS, GALILEO, BEIDOU, QZSS, NAVIC)))
