"""`triblue blue`: the paper's tables for any signal set."""

from typing import Annotated

import typer

from triblue.cli import options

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

    from triblue.estimators.blue import blue as blue_of
    from triblue.studies.report.table import TextTable

    result = blue_of(signals, model)
    if as_json:
        print(
            json.dumps(
                result._asdict() | {"weights": result.weights.tolist(), "sigma": result.sigma.tolist()}
            )
        )
        return
    rows = [
        [parameter, *(f"{weight:.7f}" for weight in weights), f"{sigma:.3f}"]
        for parameter, weights, sigma in zip(_PARAMETERS, result.weights, result.sigma, strict=False)
    ]
    print(TextTable(["", *result.signals, "sigma"], rows).text())
    print("Sigmas are for independent errors of 1 on every signal.")
