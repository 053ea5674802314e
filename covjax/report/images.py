"""Figures as small PNG files."""

import base64
import io
import warnings
from pathlib import Path

from matplotlib.backends.backend_agg import FigureCanvasAgg
from PIL import Image

from covjax.data.output import replacing
from covjax.report.figures.style import Figure


def png(figure: Figure, dpi: int) -> bytes:
    """With a palette of its own, which makes it a third of the size."""
    figure.set_dpi(dpi)
    canvas = FigureCanvasAgg(figure)
    with warnings.catch_warnings():
        # A name in a script that the font lacks still stands whole in the page's text.
        warnings.filterwarnings("ignore", "Glyph .* missing")
        canvas.draw()
    image = Image.frombytes("RGBA", canvas.get_width_height(), bytes(canvas.buffer_rgba()))
    image = image.convert("RGB").quantize(128, Image.Quantize.FASTOCTREE, dither=Image.Dither.NONE)
    # The palette's entries are averages, which would leave the background slightly grey.
    palette = image.getpalette() or []
    for start in range(0, len(palette), 3):
        if min(palette[start : start + 3]) >= 250:
            palette[start : start + 3] = [255] * 3
    image.putpalette(palette)
    image.save(buffer := io.BytesIO(), "png")
    return buffer.getvalue()


def data_address(figure: Figure) -> str:
    return "data:image/png;base64," + base64.b64encode(png(figure, 170)).decode()


def save_png(figure: Figure, path: Path, dpi: int = 130) -> None:
    with replacing(path) as temporary:
        temporary.write_bytes(png(figure, dpi))
