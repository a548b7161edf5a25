"""u-blox's gnssId, svId and sigId, with their RINEX names."""

from triblue_drivers.stream.rows import System

GLONASS_CHANNEL_OFFSET = 7

SYSTEMS = {
    0: System("G", 0, {0: "1C", 3: "2L", 4: "2S", 6: "5I", 7: "5Q"}),
    1: System("S", 100, {0: "1C"}),
    2: System("E", 0, {0: "1C", 1: "1B", 3: "5I", 4: "5Q", 5: "7I", 6: "7Q", 8: "6B", 9: "6C", 10: "6A"}),
    3: System(
        "C", 0, {0: "2I", 1: "2I", 2: "7I", 3: "7I", 4: "6I", 10: "6I", 5: "1P", 6: "1D", 7: "5P", 8: "5D"}
    ),
    5: System("J", 0, {0: "1C", 1: "1Z", 4: "2S", 5: "2L", 8: "5I", 9: "5Q", 12: "1E"}),
    6: System("R", 0, {0: "1C", 2: "2C"}),
    7: System("I", 0, {0: "5A"}),
}
