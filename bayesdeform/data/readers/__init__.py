"""Reading files and tables.

``files`` gets bytes and text; ``layout``, ``aligned`` and ``formats`` find the `Table` in them;
``numbers`` and ``dates`` read its cells; ``observations``, ``ghcn`` and ``cf`` turn a source into
`Records`; ``places`` locates stations; and ``reading`` puts these together.
"""
