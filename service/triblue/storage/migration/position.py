"""The antenna's position. Version 1 had no survey, only an average of code solutions."""

import numpy as np

from triblue.storage.migration.parts import Json, part

_CODE_AVERAGE_SIGMA_M = 1.5  # in each direction, however many code solutions went into it


def start_survey_from_code_average(receiver: Json) -> None:
    station = part(receiver, "pipeline", "station")
    average = station.pop("code_solution", {})
    if station.get("survey") or not average.get("fixes") or average["weight"] <= 0:
        return
    variance_m2 = _CODE_AVERAGE_SIGMA_M**2 + 1 / average["weight"]
    station["survey"] = {
        "estimate": {
            "point_m": average["position_m"],
            "covariance_m2": (np.eye(3) * variance_m2).tolist(),
            "span_s": average["span_s"],
        }
    }
