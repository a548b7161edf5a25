"""Precise products of the simulator's satellites, as an analysis centre would write them."""

import numpy as np

from triblue.simulator.constellation import Constellation
from triblue_drivers.gnsstime import DAY_S, GpsTime


def labelled(text, label):
    return f"{text:60}{label}\n"


def _stamp(time):
    return "{:4} {:2} {:2} {:2} {:2}".format(*time.calendar().timetuple()) + f" {time.tow_s % 60:9.6f}"


def write_day(folder, day, *, hours=(0, 24), reference="LABX", reference_ns=0.0, galileo_ns=0.0):
    """`day` is a midnight. The reference clock is `reference_ns` ahead of the simulator's system time."""
    sky = Constellation({"G", "E"}, 2400)
    times = [day.plus(second) for second in range(hours[0] * 3600, hours[1] * 3600, 30)]
    time_s = np.array([[time.since(GpsTime(sky.week, 0.0))] for time in times])
    position_km = sky._position(time_s, time_s)[0].transpose(1, 2, 0) / 1000
    clock_s = sky._clock_s + sky._drift * time_s - reference_ns * 1e-9
    clock_s[:, [sat[0] == "E" for sat in sky.sats]] += galileo_ns * 1e-9
    name = f"SIM0OPSFIN_{day.calendar():%Y%j}0000_01D"
    with (folder / f"{name}_05M_ORB.SP3").open("w") as file:
        file.write(f"#dP{_stamp(times[0])}00 {len(times) // 10:7} ORBIT IGS20 FIT  SIM\n/* PCV:IGS20\n")
        for row in range(0, len(times), 10):
            file.write(f"*  {_stamp(times[row])}00\n")
            for sat, xyz_km, each_s in zip(sky.sats, position_km[row], clock_s[row], strict=True):
                file.write(f"P{sat}" + "".join(f"{value:14.6f}" for value in (*xyz_km, each_s * 1e6)) + "\n")
    with (folder / f"{name}_30S_CLK.CLK").open("w") as file:
        file.write(
            labelled("     3.00           C", "RINEX VERSION / TYPE") + labelled("SIM", "ANALYSIS CENTER")
        )
        file.write(labelled(reference, "ANALYSIS CLK REF") + labelled("", "END OF HEADER"))
        for time, clocks_s in zip(times, clock_s.tolist(), strict=True):
            stamp = _stamp(time)
            file.writelines(
                f"AS {s}  {stamp}  1   {c:19.12E}\n" for s, c in zip(sky.sats, clocks_s, strict=True)
            )


def write_days(folder, start, days):
    for day in range(days):
        write_day(folder, start.midnight().plus(day * DAY_S))
    write_antennas(folder)


def antenna_text(sat, up_mm=0.0, model="IGS20", dates=""):
    text = labelled("", "START OF ANTENNA") + labelled(f"{'SIMULATED':20}{sat}", "TYPE / SERIAL NO")
    text += dates + labelled(f"{model}_2400", "SINEX CODE")
    for band in 1, 2, 5:
        text += labelled(f"   {sat[0]}{band:02}", "START OF FREQUENCY")
        text += labelled(f"{0:10.2f}{0:10.2f}{up_mm:10.2f}", "NORTH / EAST / UP")
        text += labelled(f"   {sat[0]}{band:02}", "END OF FREQUENCY")
    return text + labelled("", "END OF ANTENNA")


ANTEX_HEADER = labelled("     1.4            M", "ANTEX VERSION / SYST") + labelled("", "END OF HEADER")


def write_antennas(folder, model="IGS20", without=()):
    sats = [sat for sat in Constellation({"G", "E"}, 2400).sats if sat not in without]
    (folder / "sim.atx").write_text(ANTEX_HEADER + "".join(antenna_text(sat, model=model) for sat in sats))
