"""GREIS messages written field by field. The checksum is computed byte by byte, as the manual gives it."""

import numpy as np

DAY = 2024, 2, 4  # the first day of GPS week 2300
WEEK = 2300


def checksum(covered):
    total = 0
    for byte in covered + b"\0":
        total = (total << 2 | total >> 6) & 0xFF ^ byte
    return total


def resealed(whole):
    return whole[:-1] + bytes([checksum(whole[:-1])])


def message(name, body):
    return resealed(b"%s%03X%s?" % (name.encode(), len(body) + 1, body)) + b"\n"


def array(name, kind, *values):
    return message(name, np.array(values, kind).tobytes())


def parameter(text):
    covered = f"PM{len(text) + 4:03X}{text},@".encode()
    return covered + b"%02X\r\n" % checksum(covered)


def start(second_of_day):
    return array("~~", "<u4", round(second_of_day * 1000))


def end(second_of_day):
    return array("::", "<u4", round(second_of_day * 1000))


def date(day=DAY, time_base=0):
    return message("RD", day[0].to_bytes(2, "little") + bytes([*day[1:], time_base]))


def index(*numbers):
    return array("SI", "u1", *numbers)


def codes(*seconds, name="RC"):
    return array(name, "<f8", *seconds)


def epoch(second_of_day, *messages):
    return start(second_of_day) + b"".join(messages) + end(second_of_day)
