"""`triblue blue`: the paper's tables for any signal set."""

from typing import Annotated

import typer

from triblue.cli import options
from triblue_drivers.errors import InputError

app = typer.Typer()

_PARAMETERS = ("x1 time", "x2 first-order ionosphere at L1", "x3 second-order ionosphere at L1")


@app.command()
def blue(
    signals: Annotated[
        str, typer.Option(help="Bands or signals: L1,L2,L5 or E1,E5a or G1C,G2W.")
    ] = "L1,L2,L5",
    model: Annotated[str, typer.Option(metavar="none|iono1|iono2", help="Ionosphere terms.")] = "iono1",
    as_json: options.Json = False,
) -> None:
    """Print the BLUE weights and sigmas of a signal set."""
    import json

    import numpy as np

    from triblue.estimators.band_names import frequency_hz
    from triblue.estimators.blue.solver import PARAMETERS_BY_MODEL, design_matrix, solve

    model = model.strip().lower()
    if model not in PARAMETERS_BY_MODEL:
        raise InputError(f"--model must be none, iono1 or iono2, not {model!r}")
    names = signals.replace(",", " ").split()
    frequencies_hz = np.array([frequency_hz(name) for name in names])
    count, bands = PARAMETERS_BY_MODEL[model], len(set(frequencies_hz))
    if bands < count:
        raise InputError(f"model {model} needs {count} or more different frequencies; --signals has {bands}")
    weights, covariance = solve(design_matrix(frequencies_hz, count), np.eye(len(names)))
    sigmas = np.sqrt(covariance.diagonal())
    if as_json:
        print(
            json.dumps(
                {"signals": names, "model": model, "weights": weights.tolist(), "sigma": sigmas.tolist()}
            )
        )
        return
    print(f"{'':33}" + "".join(f"{name:>13}" for name in names) + f"{'sigma':>9}")
    for parameter, row, sigma in zip(_PARAMETERS, weights, sigmas, strict=False):
        print(f"{parameter:33}" + "".join(f"{weight:13.7f}" for weight in row) + f"{sigma:9.3f}")
    print("Sigmas are for independent errors of 1 on every signal.")
