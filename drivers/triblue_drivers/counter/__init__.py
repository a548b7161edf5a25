"""A time-interval counter that is started by the lab's pulse and stopped by the receiver's.

`lines` reads what a counter prints, with `stamps` for a TICC's timestamps. `pairing` finds the pulse in the
`timetable` that each line is about.
The result is a `CounterReading`, which `sentence` carries in the receiver's stream and `openttp` takes from a
log. `recorded` gives a recording its readings from either.
"""

COUNTER_OFF = "off"  # as a counter's source: use none, even if a recording holds readings
COUNTER_RECORDED = "recorded"  # as a source: the one whose readings the recording holds
