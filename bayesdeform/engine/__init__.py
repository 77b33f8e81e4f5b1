"""The log density, compiled, in three stages. Each has a forward pass and a pullback.

``sites`` takes the parameters to each place's position, variance, nugget, loadings and mean.
``pairs`` takes sites to covariances. A likelihood, ``exact`` or ``vecchia``, takes covariances
and data to a log density. The engine knows arrays alone; ``model`` gives them their meaning.
"""
