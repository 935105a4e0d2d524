import sys
from pathlib import Path

import hark_pin

sys.path.insert(0, str(Path(__file__).parent.parent))

project = "hark_pin"
release = hark_pin.__version__
extensions = [
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    "myst_parser",
    "numpydoc",
    "sphinx_gallery.gen_gallery",
    "sphinx-mathjax-offline",
    "docs.extensions.links",
    "docs.extensions.speed",
    "docs.extensions.support_table",
]
# index.rst lists the how-tos and the tutorial itself, in the order to read them.
exclude_patterns = ["_build", "scripts", "howto/index.rst", "tutorial/index.rst"]
default_role = "py:obj"

html_theme = "furo"
html_title = "hark_pin"
html_show_copyright = False
html_static_path = ["_static"]
html_css_files = ["manual.css"]

autodoc_member_order = "bysource"
autodoc_typehints = "none"
numpydoc_show_class_members = False
numpydoc_attributes_as_param_list = True
numpydoc_xref_param_type = True
numpydoc_xref_ignore = {"optional", "default", "or", "of", "and"}
numpydoc_xref_aliases = {"array": "numpy.ndarray", "array_like": "numpy.ndarray"}
# numpydoc would look for these in Python's own manual, which needs the network.
_BUILT_IN = "None True False bool int float str list tuple dict callable"
for name in _BUILT_IN.split():
    numpydoc_xref_aliases[name] = f"``{name}``"
for name in hark_pin.__all__:  # So that hark_pin.calibrations can link to them too.
    numpydoc_xref_aliases[name] = f":py:obj:`~hark_pin.{name}`"
autosummary_generate = False

sphinx_gallery_conf = {
    "examples_dirs": ["../examples", "scripts/howto", "scripts/tutorial"],
    "gallery_dirs": ["gallery", "howto", "tutorial"],
    "filename_pattern": r"\.py$",
    "image_scrapers": ("docs.extensions.printed.scrape", "matplotlib"),
    "reset_modules": ("matplotlib", "docs.extensions.printed.reset"),
    "reset_modules_order": "both",
    "capture_repr": (),
    "min_reported_time": sys.maxsize,
    "show_signature": False,
    "subsection_order": [f"../examples/{x}" for x in ("start", "papers", "research", "methods")],
    "within_subsection_order": "docs.extensions.order.FeaturedFirst",
    "write_computation_times": False,
}
