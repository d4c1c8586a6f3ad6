"""Sphinx's settings. `make docs` builds the manual into build/docs/, and fails on any warning."""

import sys
from importlib import metadata
from pathlib import Path

from pygments.lexers.special import TextLexer
from sphinx.highlighting import lexers

sys.path.insert(0, str(Path(__file__).parent))

project = "comarca"
release = metadata.version("comarca")
extensions = ["myst_parser", "contents", "formulas"]
exclude_patterns = ["site"]
nitpicky = True

# The pages are GitHub's Markdown, so that they also read well in the repository.
myst_enable_extensions = ["dollarmath"]
myst_fence_as_directive = ["math"]
myst_heading_anchors = 4
highlight_language = "text"
lexers["csv"] = TextLexer()

html_theme = "furo"
html_title = f"comarca {release}"
html_math_renderer = "mathml"
html_static_path = ["manual.css"]
html_css_files = ["manual.css"]
html_show_copyright = False
html_copy_source = False
html_use_index = False
html_show_search_summary = False  # they cannot be fetched when the site is opened from a disk
html_theme_options = {
    "top_of_page_buttons": [],
    "light_css_variables": {"color-brand-primary": "#14304f", "color-brand-content": "#1f5fa8"},
}
