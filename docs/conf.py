"""Settings for Sphinx. `make docs` builds the site, and treats a broken link as an error."""

import subprocess
import sys

from docutils import nodes
from docutils.parsers.rst import Directive
from latex2mathml.converter import convert

project = "prwv-infer"
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
default_role = "literal"
autodoc_typehints = "none"
autodoc_member_order = "bysource"
napoleon_use_ivar = True
html_theme = "pydata_sphinx_theme"
html_math_renderer = "mathml"
html_title = project
html_show_copyright = False
html_sidebars = {page: [] for page in ("tutorial", "methods", "benchmarks", "contributing")}


class CommandHelp(Directive):
    """What `prwv COMMAND --help` prints."""

    required_arguments = 1

    def run(self):
        code = "import sys; from prwv_infer.cli import main; main(sys.argv[1:])"
        command = [sys.executable, "-c", code, self.arguments[0], "--help"]
        text = subprocess.run(command, check=True, capture_output=True, encoding="utf-8").stdout
        return [nodes.literal_block(text, text, language="text")]


def write_mathml(translator, node):
    """Browsers draw MathML themselves, while Sphinx's default would fetch a script from the web."""
    if isinstance(node, nodes.math_block):
        translator.body.append(f"<p>{convert(node.astext(), display='block')}</p>")
    else:
        translator.body.append(convert(node.astext()))
    raise nodes.SkipNode


def setup(app):
    """Add the directive and the renderer of equations."""
    app.add_html_math_renderer("mathml", (write_mathml, None), (write_mathml, None))
    app.add_directive("command-help", CommandHelp)
