"""Questions put to a fitted model, on arrays.

    recorded(t, s) = link( climate(t, s) + √scale(t, s) · anomaly(t, s) )

Every answer takes three steps: `conditioning` gives the anomalies the stations' values, by the one
solve in `kriging`; `predictor`, `regions` and `periods` apply what is asked, as a linear map; and
`distribution` mixes the result over draws, scale and link.
"""
