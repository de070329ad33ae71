"""`admit`: one instance from a channel file."""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from hetnet_sim.cli.options import Json
from hetnet_sim.cli.printing import print_grid
from hetnet_sim.errors import InputError

EACH = "One number, or one for each link, joined by commas."


def _numbers(flag: str, text: str) -> Any:
    import numpy as np

    try:
        return np.array([float(item) for item in text.split(",")]).squeeze()
    except ValueError:
        raise InputError(f"{flag} {text}: must be numbers joined by commas") from None


def admit(
    file: Annotated[Path, Argument(help="Channels (links, antennas) as .npy, .npz or .mat.")],
    target_db: Annotated[str, Option(help=f"SINR targets. {EACH}")],
    power_w: Annotated[float, Option(help="Power budget.")] = 1.0,
    noise_w: Annotated[str, Option(help=f"Noise power. {EACH}")] = "1",
    weights: Annotated[str, Option(help=f"Power weights. {EACH}")] = "1",
    method: Annotated[str, Option(help="alg1, greedy, exact, hrua or sus.")] = "alg1",
    variable: Annotated[str | None, Option(help="The array's name, if there are several.")] = None,
    axes: Annotated[
        str, Option(help="Order of the axes: sap,antenna or antenna,sap.")
    ] = "sap,antenna",
    out: Annotated[
        Path | None, Option(metavar="FILE", help="Save the answer, with beamformers, as .npz.")
    ] = None,
    json: Json = False,
) -> None:
    """Solve one admission problem from a channel file."""
    from json import dumps

    import numpy as np

    from hetnet_sim.inputs.channels import read_matrix
    from hetnet_sim.solvers import admission
    from hetnet_sim.traces.output import check_absent, new_file
    from hetnet_sim.units import from_db, to_db

    if out:
        check_absent(out)
    answer = admission.admit(
        read_matrix(file, variable, axes),
        from_db(_numbers("--target-db", target_db)),
        power_w,
        _numbers("--noise-w", noise_w),
        _numbers("--weights", weights),
        method,
    )
    if out:
        with new_file(out) as stream:
            np.savez(stream, **vars(answer))
    if json:
        shown = {name: value for name, value in vars(answer).items() if name != "beamformers"}
        print(dumps({name: np.asarray(value).tolist() for name, value in shown.items()}))
        return
    grid = [["Link", "Admitted", "Power (W)", "SINR (dB)"]]
    for link, (power, sinr) in enumerate(zip(answer.powers, to_db(answer.sinr), strict=True)):
        cells = ["yes", f"{power:.6g}", f"{sinr:.2f}"] if answer.admitted[link] else ["no", "", ""]
        grid.append([str(link), *cells])
    print_grid(grid)
    print(
        f"\n{answer.admitted.sum()} of {len(grid) - 1} admitted, with {answer.powers.sum():.6g} W."
    )
