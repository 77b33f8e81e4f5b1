"""Members of the field that the staged engine will provide."""

import dataclasses

import numpy as np

from ..model import field, problem

if not hasattr(field.Sites, "take"):
    _S, _F, _sites = field.Sites, field.Field, field.Field.sites
    _S.total = property(lambda s: s.variance)
    _S.mean = property(lambda s: np.zeros(len(s.variance)))
    _S.loading = property(lambda s: np.zeros((len(s.variance), 0)))
    _S.__iter__ = lambda s: iter((s.position, s.variance, s.nugget))
    _S.take = lambda s, i: _S(*(part[i] for part in s))
    _S._replace = lambda s, loading=None, **k: dataclasses.replace(s, **k)
    _F.sites = lambda f, planar, covariates=None: _sites(f, planar)
    _F.blocks = lambda f, s, index, nugget: np.array(
        [f.covariance(s.take(i), nugget=nugget) for i in index]
    )
    problem.Problem.vecchia = False
    problem.Problem.covariates = property(lambda p: np.zeros((len(p.planar), 0)))
