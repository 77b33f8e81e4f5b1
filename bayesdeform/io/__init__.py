"""Reading files and tables.

``sources`` gets bytes and text; ``layout``, ``aligned`` and ``formats`` find the `Table` in them;
``numbers``, ``dates``, ``times``, ``flags`` and ``titles`` read its cells and what surrounds them;
``observations``, ``long``, ``ghcn_daily`` and ``cf`` turn a source into `Records`; ``station_list``
reads the stations' places; and ``joining`` joins the two. The ways in are ``reading`` and
``fetching``, and ``examples`` for named data. ``points``, ``rasters``, ``matching`` and
``polygons`` read the places that a fit is asked about. ``describing``, ``export`` and ``geotiff``
write its answers.
"""
