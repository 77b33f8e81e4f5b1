"""The program behind the folders in saved_studies/, which every later release must resume.

Release 0.1.0 wrote format_1 with it, and 0.2.0 format_2_later. Never remake a folder, or change
``describe`` or ``network``: a new format gets a folder of its own.
"""

import numpy as np

import bayesdeform as bd

QUIET = {"n_jobs": 1, "progressbar": False}


def network(shift=0):
    """Sums of whole numbers, which are the same to the last bit on any machine."""
    rng = np.random.default_rng(0)
    coords, sources = rng.integers(0, 100, (12, 2)), rng.integers(0, 100, (40, 2))
    reach = np.maximum(60 - np.abs(sources[:, None] - coords).sum(axis=2), 0)
    values = rng.integers(-5, 6, (80, 40)) @ reach + rng.integers(-99, 100, (80, 12))
    return bd.StationData.from_arrays(values + shift, coords)


def describe(subject, random_seed):
    return type(subject).__name__


def subjects(data):
    small = bd.DeformationModel(data, warp=bd.LayeredWarp(J=1, layers=1))
    return {
        "data": data,
        "default": bd.DeformationModel(data),
        "small": small,
        "paper": bd.DeformationModel.paper(data),
    }


def study(folder, given):
    tasks = {name: {"subject": subject} for name, subject in given.items()}
    return bd.run_study(describe, tasks, random_seed=0, checkpoint=folder / "study", **QUIET)


def validation(folder, given):
    return bd.cross_validate(given["small"], "both", folds=2, checkpoint=folder / "cv", **QUIET)


def comparison(folder, given):
    models = {"default": given["default"]}
    return bd.compare(models, folds=2, checkpoint=folder / "compare", **QUIET)
