"""Reading files and tables.

``files`` gets bytes and text; ``layout``, ``aligned`` and ``formats`` find the `Table` in them;
``numbers``, ``dates`` and ``times`` read its cells; ``observations``, ``ghcn`` and ``cf`` turn a
source into `Records`; ``places`` reads station lists; and ``network`` joins the two. The ways in
are ``reading`` and ``fetching``.
"""
