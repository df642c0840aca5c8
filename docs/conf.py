"""The site: Markdown pages, the docstrings, and the gallery that runs `examples/`."""

import inspect
import re
from typing import Any, Unpack, get_args, get_origin

from sphinx.ext.napoleon import GoogleDocstring

import beckmann
from beckmann._base import public

# Autodoc looks for the docstrings of attributes in a class's module, so keep the true one.
public.public = lambda module: lambda cls: cls

project, version = "beckmann", beckmann.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx_gallery.gen_gallery"]
html_theme, html_title, html_show_copyright = "furo", project, False
myst_heading_anchors = 3
default_role, smartquotes = "code", False
autodoc_member_order, autodoc_typehints = "bysource", "none"
autodoc_default_options = {
    "members": True,
    "exclude-members": "derived, digest, extra_repr, labels, tracked, wants_gradient, wraps",
}
maximum_signature_line_length = 90
sphinx_gallery_conf = {
    "examples_dirs": "../examples",
    "gallery_dirs": "gallery",
    "within_subsection_order": "FileNameSortKey",
    "abort_on_example_error": True,
    "download_all_examples": False,
    "write_computation_times": False,
    "min_reported_time": float("inf"),
    "show_signature": False,
}


def link_to_gallery(app: Any, page: str, source: list[str]) -> None:
    """In the repository a link leads to an example's script, and on the site to its page."""
    text = source[0].replace("../examples/README.rst", "gallery/index.rst")
    source[0] = re.sub(r"\.\./examples/(plot_\w+)\.py\)", r"gallery/\1.rst)", text)


def read_sections(app: Any, what: str, name: str, thing: Any, _: Any, lines: list[str]) -> None:
    """Napoleon, but not for attributes, where it takes all before a colon for a type."""
    if what in ("function", "class", "method"):
        lines[:] = GoogleDocstring(lines).lines()


def spell_out_keywords(app: Any, what: str, name: str, thing: Any, *_: Any) -> Any:
    """Show the keywords that an `Unpack` stands for, as editors do."""
    if what not in ("function", "class"):
        return None
    try:
        *named, last = inspect.signature(thing).parameters.values()
    except ValueError:  # No parameters, or a built-in.
        return None
    if get_origin(last.annotation) is not Unpack:
        return None
    defaults = inspect.signature(beckmann.solve).parameters
    named += (defaults[key] for key in get_args(last.annotation)[0].__annotations__)
    return str(inspect.Signature([x.replace(annotation=x.empty) for x in named])), None


def setup(app: Any) -> None:
    app.connect("source-read", link_to_gallery)
    app.connect("autodoc-process-docstring", read_sections)
    app.connect("autodoc-process-signature", spell_out_keywords)
