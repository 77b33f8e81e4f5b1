"""Run the paper's study, set the results beside the published ones, and write them to a folder."""

from collections.abc import Callable, Collection
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from ..data import StationData
from ..data.text import count, listing
from ..display import number
from ..errors import InputError
from ..evaluation.study import Study, run_study
from ..files import replacing
from ..io.export import write_table
from . import figures
from .experiments import DEFAULT, fit_network, fit_simulation
from .published import QUANTITIES, TABLE_1, TABLE_2

_SYMBOLS = {"variance": "ν", "theta": "θ", "nugget": "σ²ε", "mse": "MSE"}

_SIMULATION_NOTE = """\
The truth is ν = 1, θ = 0.25 and σ²ε = 0.05. The data cannot tell θ from the size of the map, so
the deformed stations are scaled to the root mean square spread of their true images. MSE is
equation 39; "truth" and "default" are the MSE of the true correlation and of the default model."""

_NETWORK_NOTE = """\
These are not the paper's stations, which it does not list, so this is an analogue of Table 2.
The paper fitted raw temperatures, seasonal cycle and all, on a scale that it does not state: only
MSE can be compared, and only for raw data. Here θ is in the units of the coordinates (km for
longitude and latitude), with the deformed stations at the size of the real ones."""


@dataclass(frozen=True)
class Report:
    """A table with its notes, as text, and the names of any fits that failed."""

    text: str
    failed: list[Any]


def cells(table: pd.DataFrame, cases: Collection[str], levels: Collection[int]) -> list[tuple]:
    """The rows of a published table that are asked for; all, if nothing is."""
    chosen = [
        cell
        for cell in table.index
        if (not cases or cell[0] in cases) and (not levels or cell[-1] in levels)
    ]
    if not chosen:
        raise InputError(
            f"The paper has no fit with J = {listing(levels, last='or')} here. It takes J from 2 "
            "to 4 for the linear case and the network, and from 3 to 5 for the other cases."
        )
    return chosen


def reproduce_simulations(out: Path, chosen: list[tuple], seeds: int, n_jobs: int | None) -> Report:
    """Make Table 1, for the ``chosen`` cells, and Figures 1 to 12."""
    keys = ("case", "wavelet", "J", "seed")
    names = [(*cell, seed) for seed in range(seeds) for cell in _with_default(chosen)]
    tasks = {name: dict(zip(keys, name, strict=True)) for name in names}
    study, fits = _run(fit_simulation, tasks, keys, out, "simulations", n_jobs)

    medians = fits.groupby(list(keys[:3])).median(numeric_only=True)
    table = _beside(medians, TABLE_1.loc[chosen])
    table.insert(len(table.columns) - 1, "truth_mse", medians["truth_mse"])
    write_table(table, out / "table_1.csv")
    _save(figures.of_design(), out)
    for case in table.index.unique("case"):
        if drawings := _drawings(study, case):
            _save(figures.of_simulation(case, drawings), out)

    met = (table["mse"] <= table["published_mse"]).sum()
    parts = [
        f"Table 1: medians over {count(seeds, 'seed')}, with the published value in brackets",
        _as_text(table),
        f"MSE is at or below the published one in {met} of {count(len(table), 'cell')}.",
        _SIMULATION_NOTE,
    ]
    return Report("\n\n".join(parts), list(study.failures))


def reproduce_application(
    out: Path, chosen: list[tuple], data: StationData, n_jobs: int | None
) -> Report:
    """Make the analogues of Table 2 and Figures 13 to 16, for raw values and for anomalies."""
    forms = {"raw": data.usable()}
    if data.has_series:
        forms["anomalies"] = forms["raw"].anomalies().usable()
    published = pd.concat(dict.fromkeys(forms, TABLE_2.loc[chosen]), names=["data"])
    published.loc[published.index.get_level_values("data") != "raw"] = float("nan")
    tasks = {
        (form, wavelet, J): {"data": forms[form], "wavelet": wavelet, "J": J}
        for form, wavelet, J in _with_default(list(published.index))
    }
    study, fits = _run(fit_network, tasks, ("data", "wavelet", "J"), out, "network", n_jobs)

    table = _beside(fits, published)
    write_table(table, out / "table_2.csv")
    _save(figures.of_stations(forms["raw"]), out)
    for form, fitted in forms.items():
        if drawings := _drawings(study, form):
            _save(figures.of_network(form, fitted, drawings), out)

    title = f"Table 2: {count(forms['raw'].n_stations, 'station')}, with the published value"
    parts = [f"{title} in brackets", _as_text(table), _NETWORK_NOTE]
    return Report("\n\n".join(parts), list(study.failures))


def _with_default(chosen: list[tuple]) -> list[tuple]:
    return [*chosen, *dict.fromkeys((group, DEFAULT, 0) for group, _, _ in chosen)]


def _run(
    function: Any, tasks: dict, keys: tuple[str, ...], out: Path, name: str, n_jobs: int | None
) -> tuple[Study, pd.DataFrame]:
    checkpoint = out / "checkpoints" / name
    study = run_study(function, tasks, random_seed=0, n_jobs=n_jobs, checkpoint=checkpoint)
    if not study.results:
        raise InputError(f"Every fit failed. {next(iter(study.failures.values())).splitlines()[0]}")
    index = pd.MultiIndex.from_tuples(study.results, names=keys)
    fits = pd.DataFrame([result["numbers"] for result in study.results.values()], index)
    write_table(fits, out / f"{name}.csv")
    return study, fits


def _beside(ours: pd.DataFrame, published: pd.DataFrame) -> pd.DataFrame:
    """Our estimates in the published table's rows, then its own, then the default model's MSE."""
    table = ours[QUANTITIES].reindex(published.index).join(published.add_prefix("published_"))
    return table.assign(default_mse=[ours["mse"].get((g, DEFAULT, 0)) for g, _, _ in table.index])


def _drawings(study: Study, group: str) -> figures.Drawings:
    return {
        name[1:3]: result["drawing"]
        for name, result in study.results.items()
        if name[0] == group and name[1] != DEFAULT and "drawing" in result
    }


def _as_text(table: pd.DataFrame) -> str:
    def spell(name: str, form: Callable[[float], str] = "{:.5f}".format) -> pd.Series:
        return table[name].map(lambda value: "" if pd.isna(value) else form(value))

    shown = {
        symbol: (spell(name) if name == "mse" else spell(name, number))
        + spell(f"published_{name}", " ({:.5f})".format)
        for name, symbol in _SYMBOLS.items()
    }
    shown |= {name: spell(f"{name}_mse") for name in ("truth", "default") if f"{name}_mse" in table}
    return pd.DataFrame(shown).reset_index().to_string(index=False)


def _save(drawn: figures.Figures, out: Path) -> None:
    for name, figure in drawn:
        with replacing(out / f"figure_{name}.png") as scratch:
            figure.savefig(scratch, format="png", dpi=120)
