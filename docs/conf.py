project = "qiskit-avgdrift"
extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.napoleon", "sphinx_click"]
exclude_patterns = ["_build", "**/.ipynb_checkpoints"]
html_theme = "furo"
# Code and printed plans are up to 100 columns wide.
html_theme_options = {"light_css_variables": {"code-font-size": "72%"}}
html_show_copyright = False
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
nb_execution_mode = "off"
autodoc_member_order = "bysource"
autodoc_typehints = "none"
napoleon_use_ivar = True


def _add_option_headings(_app, context, lines):
    """Show a command's options under the headings that its ``--help`` has."""
    from qiskit_avgdrift.interfaces.cli.help_text import heading_of

    options = (each for each in context.command.params if each.param_type_name == "option")
    grouped, last = [], "Options"
    for line in lines:
        if line.startswith(".. option::") and (heading := heading_of(next(options))) != last:
            grouped += [f"**{heading}**", ""]
            last = heading
        grouped.append(line)
    lines[:] = grouped


def setup(app):
    app.connect("sphinx-click-process-options", _add_option_headings)
