"""The site's configuration. code-map.md has the command that builds it."""

import inspect

from docutils import nodes
from docutils.utils.math.latex2mathml import tex2mathml
from sphinx.application import Sphinx
from sphinx.writers.html5 import HTML5Translator

import rankstats

project = "rankstats"
release = rankstats.__version__
extensions = ["myst_parser", "numpydoc", "sphinx.ext.autodoc", "sphinx.ext.autosummary"]
templates_path = ["_templates"]
exclude_patterns = ["_templates"]
default_role = "autolink"

myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
autodoc_typehints = "none"
numpydoc_show_class_members = False

html_theme = "pydata_sphinx_theme"
html_title = f"rankstats {release}"
html_theme_options = {  # wide tables need the room
    "secondary_sidebar_items": {"**": ["page-toc"], "formulas": [], "performance": []},
}
html_math_renderer = "mathml"
html_show_copyright = html_show_sourcelink = False


def _write_mathml(writer: HTML5Translator, node: nodes.Element) -> None:
    """Browsers render MathML themselves, so the site needs no script from the network."""
    is_block = isinstance(node, nodes.math_block)
    mathml = tex2mathml(node.astext(), as_block=is_block)
    writer.body.append(f"<p>{mathml}</p>" if is_block else mathml)
    raise nodes.SkipNode


def _signature(
    app: Sphinx, what: str, name: str, item: type, *rest: object
) -> tuple[str, str] | None:
    """A distribution's `__new__` takes anything, so show the arguments of its `__init__`."""
    if what != "class" or not hasattr(item, "cumulant"):
        return None
    _, *given = inspect.signature(vars(item)["__init__"]).parameters.values()
    return str(inspect.Signature([each.replace(annotation=each.empty) for each in given])), ""


def setup(app: Sphinx) -> None:
    app.connect("autodoc-process-signature", _signature)
    app.add_html_math_renderer("mathml", (_write_mathml, None), (_write_mathml, None))
