import hark_pin

project = "hark_pin"
release = hark_pin.__version__
extensions = ["sphinx.ext.autodoc", "numpydoc", "sphinx_gallery.gen_gallery"]
exclude_patterns = ["_build"]
default_role = "py:obj"

html_theme = "furo"
html_title = "hark_pin"
html_show_copyright = False
html_static_path = ["_static"]
html_css_files = ["tables.css"]

autodoc_member_order = "bysource"
autodoc_typehints = "none"
numpydoc_show_class_members = False
numpydoc_attributes_as_param_list = True

sphinx_gallery_conf = {
    "examples_dirs": "../examples",
    "gallery_dirs": "gallery",
    "subsection_order": [f"../examples/{x}" for x in ("start", "papers", "research", "methods")],
    "within_subsection_order": "ExampleTitleSortKey",
    "nested_sections": False,
    "write_computation_times": False,
}
