"""The site's configuration. code-map.md has the command that builds it."""

import inspect
import re

from docutils import nodes
from docutils.utils.math.latex2mathml import tex2mathml
from sphinx import addnodes
from sphinx.application import Sphinx
from sphinx.writers.html5 import HTML5Translator

import rankstats

project = "rankstats"
release = rankstats.__version__
extensions = ["myst_parser", "numpydoc", "sphinx.ext.autodoc", "sphinx.ext.autosummary"]
templates_path = ["_templates"]
exclude_patterns = ["_templates"]
default_role = "literal"

myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
autodoc_typehints = "none"
numpydoc_show_class_members = False
autosummary_context = {
    "distribution_methods": [
        name
        for name, method in inspect.getmembers(rankstats.LinearRank, inspect.isfunction)
        if method.__module__.startswith("rankstats") and not name.startswith("_")
    ]
}

html_theme = "pydata_sphinx_theme"
html_title = f"rankstats {release}"
html_theme_options = {  # wide tables need the room
    "secondary_sidebar_items": {
        "**": ["page-toc"],
        "formulas": [],
        "performance": [],
        "which-test": [],
    },
}
html_static_path = ["_static"]
html_css_files = ["site.css"]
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


_NAMES = "|".join(rankstats.__all__)
_CALL = re.compile(rf"(?:rankstats\.)?({_NAMES})(?:\.(\w+))?(\(.*\))?", re.DOTALL)
# A name that follows "SciPy's" is SciPy's function, although ours has the same name.
_OTHER_OWNER = re.compile(r"(SciPy|scanpy|coin|R)['\u2019]s\s+$")
# A name in quotation marks is the value of an option, as "wilcoxon" is, and not the function.
_NAME = re.compile(rf"""(?<!["“])\b({_NAMES})\b""")


def _link(name: str, shown: nodes.Node) -> addnodes.pending_xref:
    return addnodes.pending_xref(
        "", shown, refdomain="py", reftype="obj", reftarget=f"rankstats.{name}"
    )


def _may_link(node: nodes.Node) -> bool:
    closed = nodes.reference, addnodes.pending_xref, nodes.title, addnodes.desc_signature
    return not node.parent or (not isinstance(node.parent, closed) and _may_link(node.parent))


def _our_name(code: nodes.literal) -> str | None:
    """The public name that a piece of inline code stands for, if it stands for one of ours."""
    found = _CALL.fullmatch(code.astext())
    if not found:
        return None
    name, attribute = found[1], found[2]
    # R's `kruskal.test` looks like an attribute of our function, and is not one.
    if attribute == "test":
        return None
    before = code.parent.children[: code.parent.index(code)]
    if _OTHER_OWNER.search("".join(node.astext() for node in before)):
        return None
    return name


def _link_public_names(app: Sphinx, page: nodes.document) -> None:
    """In inline code and in the docstrings' types, so that the sources stay plain text."""
    for code in list(page.findall(nodes.literal)):
        if (name := _our_name(code)) and _may_link(code):
            code.replace_self(_link(name, code.deepcopy()))
    for kind in list(page.findall(lambda node: isinstance(node, nodes.term | nodes.classifier))):
        for text in [child for child in kind.children if isinstance(child, nodes.Text)]:
            parts = [nodes.Text(part) for part in _NAME.split(text)]
            parts[1::2] = [_link(name, name) for name in parts[1::2]]
            kind.replace(text, parts)


def setup(app: Sphinx) -> None:
    app.connect("doctree-read", _link_public_names)
    app.connect("autodoc-process-signature", _signature)
    app.add_html_math_renderer("mathml", (_write_mathml, None), (_write_mathml, None))
