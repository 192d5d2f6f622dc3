import io

import pytest
from matplotlib.figure import Figure

from xspatialmcmc.plots.fonts import use_fonts_with_all_letters


@pytest.mark.filterwarnings("error:.*missing from font")
def test_no_letter_is_drawn_as_an_empty_box():
    """The default font lacks ⌖, which another of matplotlib's has. No font has U+10FFF0."""
    figure = Figure()
    label = figure.text(0, 0, "µg ⌖ \U0010fff0")
    with pytest.warns(UserWarning, match="Install one"):
        use_fonts_with_all_letters(figure)
    figure.savefig(io.BytesIO(), format="png")
    assert label.get_text() == "µg ⌖ <U+10FFF0>"
