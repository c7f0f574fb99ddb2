"""Drawing an invoice or a credit note as a PDF."""

import base64
import json
import signal
import subprocess
import sys
import threading
from dataclasses import asdict, dataclass
from pathlib import Path

_FONTS = Path(__file__).with_name("fonts")
_IDLE_SECONDS = 30
_INK, _GREY, _LINE = (28, 27, 34), (95, 94, 107), (210, 209, 206)


@dataclass(frozen=True)
class Document:
    """Finished words, so that the page and the PDF say the same."""

    title: str
    number: str
    seller: list[str]
    buyer_label: str
    buyer: list[str]
    facts: list[tuple[str, str]]
    lines: list[tuple[str, str]]
    """The last one is the total."""
    notes: list[str]
    language: str


class _Press:
    """Draws in a child process that ends when idle: fpdf2 would add 30 MB to a worker for good."""

    def __init__(self) -> None:
        self._turn = threading.Lock()
        self._child: subprocess.Popen[bytes] | None = None
        self._timer: threading.Timer | None = None

    def render(self, document: Document) -> bytes:
        with self._turn:
            if self._child is None or self._child.poll() is not None:
                pipe = subprocess.PIPE
                self._child = subprocess.Popen(
                    [sys.executable, "-P", __file__], stdin=pipe, stdout=pipe
                )
            if self._timer:
                self._timer.cancel()
            self._timer = threading.Timer(_IDLE_SECONDS, self._stop)
            self._timer.daemon = True
            self._timer.start()
            assert self._child.stdin and self._child.stdout
            self._child.stdin.write(json.dumps(asdict(document)).encode() + b"\n")
            self._child.stdin.flush()
            if not (answer := self._child.stdout.readline()):
                raise RuntimeError("The process that draws PDFs has ended.")
            return base64.b64decode(answer)

    def _stop(self) -> None:
        with self._turn:
            if self._child:
                self._child.communicate()
                self._child = None


render = _Press().render


def _draw(document: Document) -> bytes:
    from fpdf import FPDF

    pdf = FPDF()
    pdf.set_title(f"{document.title} {document.number}")
    pdf.set_lang(document.language)
    pdf.set_margins(22, 24)
    pdf.add_font("sans", "", _FONTS / "DejaVuSans.ttf")
    pdf.add_font("sans", "B", _FONTS / "DejaVuSans-Bold.ttf")
    pdf.add_page()
    left, half = pdf.l_margin, pdf.epw / 2

    def write(
        text: str, x: float, width: float, size: int = 10, style: str = "", align: str = "L"
    ) -> float:
        """`style` is B for bold or G for grey. Returns where the text ends."""
        pdf.set_font("sans", style.replace("G", ""), size)
        pdf.set_text_color(*(_GREY if style == "G" else _INK))
        pdf.set_x(x)
        pdf.multi_cell(width, size * 0.55, text, align=align, new_y="NEXT")
        return float(pdf.y)

    def pair(label: str, value: str, x: float, split: float, size: int, *styles: str) -> None:
        top = pdf.y
        bottom = write(label, x, split, size, styles[0])
        pdf.set_y(top)
        rest = left + pdf.epw - x - split
        pdf.set_y(max(bottom, write(value, x + split, rest, size, styles[-1], "R")))

    top = pdf.y
    write(document.title, left, half, 22, "B")
    bottom = write(document.number, left, half, 11, "G")
    pdf.set_y(top + 2)
    write(document.seller[0], left + half, half, 11, "B", "R")
    top = max(bottom, write("\n".join(document.seller[1:]), left + half, half, 9, "G", "R")) + 14

    pdf.set_y(top)
    write(document.buyer_label, left, half - 5, 9, "G")
    bottom = write("\n".join(document.buyer), left, half - 5)
    pdf.set_y(top)
    for label, value in document.facts:
        pair(label, value, left + half, 32, 9, "G", "")
    pdf.set_y(max(bottom, pdf.y) + 14)

    pdf.set_draw_color(*_LINE)
    for number, (label, value) in enumerate(document.lines, 1):
        pdf.line(left, pdf.y, left + pdf.epw, pdf.y)
        pdf.ln(2.5)
        is_total = number == len(document.lines)
        pair(label, value, left, pdf.epw - 50, *((12, "B") if is_total else (10, "")))
        pdf.ln(2.5)
    pdf.ln(8)
    for note in document.notes:
        pdf.set_y(write(note, left, pdf.epw, 9, "G") + 3)
    return bytes(pdf.output())


if __name__ == "__main__":
    # Ctrl+C is for the server, whose end closes the pipe.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    for request in sys.stdin:
        print(base64.b64encode(_draw(Document(**json.loads(request)))).decode(), flush=True)
