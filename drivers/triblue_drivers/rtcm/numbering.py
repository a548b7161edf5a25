"""MSM's systems, by the first three digits of the message number, and the places in its masks (from 1)."""

from triblue_drivers.stream.rows import System

GPS, GLONASS, GALILEO, BEIDOU = 107, 108, 109, 112

_L2C_L5_L1C = {15: "2S", 16: "2L", 17: "2X", 22: "5I", 23: "5Q", 24: "5X", 30: "1S", 31: "1L", 32: "1X"}
SYSTEMS = {
    GPS: System("G", 0, {2: "1C", 3: "1P", 4: "1W", 8: "2C", 9: "2P", 10: "2W", **_L2C_L5_L1C}),
    GLONASS: System("R", 0, {2: "1C", 3: "1P", 8: "2C", 9: "2P"}),
    GALILEO: System("E", 0, {
        2: "1C", 3: "1A", 4: "1B", 5: "1X", 6: "1Z", 8: "6C", 9: "6A", 10: "6B", 11: "6X", 12: "6Z",
        14: "7I", 15: "7Q", 16: "7X", 18: "8I", 19: "8Q", 20: "8X", 22: "5I", 23: "5Q", 24: "5X",
    }),
    110: System("S", -19, {2: "1C", 22: "5I", 23: "5Q", 24: "5X"}),
    111: System("J", 0, {2: "1C", 9: "6S", 10: "6L", 11: "6X", **_L2C_L5_L1C}),
    BEIDOU: System("C", 0, {
        2: "2I", 3: "2Q", 4: "2X", 8: "6I", 9: "6Q", 10: "6X", 14: "7I", 15: "7Q", 16: "7X",
        22: "5D", 23: "5P", 24: "5X", 25: "7D", 30: "1D", 31: "1P", 32: "1X",
    }),
    113: System("I", 0, {8: "9A", 22: "5A"}),
}  # fmt: skip
