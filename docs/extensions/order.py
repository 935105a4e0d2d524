"""The order of the examples within a section."""

from sphinx_gallery.sorting import ExampleTitleSortKey

_FIRST = "plot_convert_a_script.py", "plot_wealth_shares.py", "plot_cst_program.py"


class FeaturedFirst(ExampleTitleSortKey):
    def __call__(self, filename: str) -> tuple[int, str]:
        place = _FIRST.index(filename) if filename in _FIRST else len(_FIRST)
        return place, super().__call__(filename).lower()
