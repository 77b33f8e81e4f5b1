"""Markdown for the manual's site: GitHub's mathematics, and the docstrings' Sphinx markup.

Formulas become MathML as the site is built, so that reading it needs no script and no network.
"""

import re

from latex2mathml.converter import convert
from markdown import Extension
from markdown.inlinepatterns import InlineProcessor
from markdown.preprocessors import Preprocessor

_INLINE = r"(?<![\\$])\$(?=\S)([^$]+?)(?<=\S)\$(?![\d$])"
_ROLE = re.compile(r":(?:attr|class|func|meth):(?=`)")
_LITERAL_BLOCK = re.compile(r"(?:^| )::$")


def display(source, *_, **__):
    """Typeset a block that is fenced as ``math``."""
    return f'<p style="overflow: auto hidden">{convert(source, display="block")}</p>'


class _InlineMath(InlineProcessor):
    def handleMatch(self, match, data):
        return self.md.htmlStash.store(convert(match[1])), match.start(), match.end()


class _Sphinx(Preprocessor):
    def run(self, lines):
        return [_LITERAL_BLOCK.sub("", _ROLE.sub("", line)) for line in lines]


class _Markup(Extension):
    def extendMarkdown(self, md):
        # After code spans, which may hold a dollar, and before escapes, which would eat TeX.
        md.inlinePatterns.register(_InlineMath(_INLINE, md), "math", 185)
        md.preprocessors.register(_Sphinx(md), "sphinx", 10)


def makeExtension(**options):
    """The entry point that Markdown looks for."""
    return _Markup(**options)
