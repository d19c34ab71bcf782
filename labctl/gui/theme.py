"""Colours and sizes. The hues are Okabe and Ito's, for the colour-blind, and never carry a meaning alone."""

from dataclasses import dataclass

from PySide6.QtGui import QColor, QFont, QPalette

#: These fill bands and buttons, and are the same in both themes.
WHITE, BLACK, SLATE = "#ffffff", "#000000", "#46525e"
ORANGE, SKY, GREEN, YELLOW = "#e69f00", "#56b4e9", "#009e73", "#f0e442"
BLUE, PURPLE, ALARM = "#0072b2", "#cc79a7", "#b32d00"

#: The window size for which sizes are given, in pixels. They grow and shrink with the window.
BASE_WIDTH, BASE_HEIGHT = 1366, 768


@dataclass
class Ink:
    background: str
    panel: str
    raised: str
    edge: str
    text: str
    muted: str
    past: str
    present: str
    peak: str
    target: str
    limit: str
    predicted: str
    earlier: str


THEMES = {
    "dark": Ink(
        *("#0e1216", "#182028", "#27323d", "#3a4652", "#f4f6f8", "#a3afbb"),
        *("#5f7488", "#7fd4ff", ORANGE, YELLOW, "#ff8040", "#2fc79c", "#8a5573"),
    ),
    "light": Ink(
        *("#e6eaee", "#ffffff", "#f1f4f7", "#bcc5ce", "#12181e", "#4f5b67"),
        *("#98a8b7", "#00609c", "#a35f00", "#6f6400", "#b84300", "#007a59", "#e0a9c8"),
    ),
}
#: The colours in use. `use` changes them in place, after which each panel must `dress` again.
ink = Ink(**vars(THEMES["dark"]))


def use(name: str) -> None:
    vars(ink).update(vars(THEMES[name]))


def font(pixels: float, bold: bool = False) -> QFont:
    result = QFont()
    result.setPixelSize(max(round(pixels), 1))
    result.setBold(bold)
    return result


def small(scale: float) -> float:
    """The size of text that is read at the desk. A larger screen gives it more room rather than more size."""
    return 13 * (0.5 + max(scale, 0.9) / 2)


def palette() -> QPalette:
    """For what a style sheet leaves to the style: arrows, ticks and the file chooser."""
    result, role = QPalette(QColor(ink.raised), QColor(ink.background)), QPalette.ColorRole
    for colour, roles in (
        (ink.text, (role.WindowText, role.Text, role.ButtonText, role.ToolTipText)),
        (ink.panel, (role.Base, role.ToolTipBase)),
        (ink.raised, (role.AlternateBase,)),
        (ink.muted, (role.PlaceholderText,)),
        (BLUE, (role.Highlight,)),
        (WHITE, (role.HighlightedText,)),
    ):
        for each in roles:
            result.setColor(each, QColor(colour))
    for each in (role.WindowText, role.Text, role.ButtonText):
        result.setColor(QPalette.ColorGroup.Disabled, each, QColor(ink.past))
    return result


def style_sheet(scale: float) -> str:
    def px(size: float) -> str:
        return f"{round(size * scale)}px"

    text = f"{round(small(scale))}px"
    return f"""
    QWidget {{ font-size: {text}; }}
    QMainWindow::separator {{ background: {ink.background}; width: 6px; height: 6px; }}
    QMainWindow::separator:hover {{ background: {BLUE}; }}
    QFrame#card {{ background: {ink.panel}; }}
    QPushButton {{
        background: {ink.raised}; border: 1px solid {ink.edge}; border-radius: {px(5)};
        padding: {px(7)} {px(10)}; font-size: {px(15)}; font-weight: bold;
    }}
    QPushButton:hover {{ border-color: {ink.present}; }}
    QPushButton:pressed, QPushButton:checked {{ background: {BLUE}; color: {WHITE}; }}
    QPushButton#tool {{ font-size: {text}; font-weight: normal; padding: 3px {px(8)}; }}
    QPushButton#action {{ font-size: {px(14)}; padding: {px(7)} 0; }}
    QPushButton#offer {{ font-size: {px(14)}; border: 2px solid {ink.target}; }}
    QPushButton#go, QPushButton#large {{ font-size: {px(20)}; padding: {px(10)} {px(12)}; }}
    QPushButton#go {{ background: {BLUE}; border-color: {BLUE}; color: {WHITE}; }}
    QPushButton:disabled, QPushButton#go:disabled {{
        background: transparent; color: {ink.past}; border-color: {ink.edge};
    }}
    QPushButton#hold {{
        background: {ALARM}; color: {WHITE}; border: {px(3)} solid {ink.text}; border-radius: {px(10)};
        font-size: {px(42)}; min-height: {px(88)};
    }}
    QPushButton#hold[idle="true"] {{
        background: {ink.raised}; color: {ink.muted}; border-color: {ink.edge};
    }}
    QPushButton#hold:pressed {{ background: {WHITE}; color: {ALARM}; }}
    QFrame#question {{ background: {ink.raised}; border: {px(3)} solid {ink.target}; }}
    QFrame#question QLabel#ask {{ font-size: {px(20)}; font-weight: bold; }}
    QFrame#question QLineEdit, QFrame#question QComboBox {{ font-size: {px(19)}; min-height: {px(34)}; }}
    QLineEdit, QPlainTextEdit#editor {{
        background: {ink.panel}; border: 1px solid {ink.edge}; border-radius: 3px; padding: 3px;
    }}
    QComboBox {{ background: {ink.raised}; selection-background-color: {BLUE}; }}
    QCheckBox::indicator {{ width: 14px; height: 14px; border: 2px solid {ink.muted}; border-radius: 3px; }}
    QCheckBox::indicator:checked {{ background: {ink.present}; border-color: {ink.text}; }}
    QLineEdit:focus, QPlainTextEdit#editor:focus {{ border-color: {ink.present}; }}
    QLabel#state {{ font-size: {px(42)}; font-weight: bold; }}
    QLabel#reason {{ font-size: {px(21)}; font-weight: bold; }}
    QLabel#advice {{ font-size: {px(17)}; }}
    QFrame[wordy="true"] QLabel#reason {{ font-size: {px(17)}; }}
    QFrame[wordy="true"] QLabel#advice {{ font-size: {px(15)}; }}
    QLabel#strip {{ font-size: {px(18)}; font-weight: bold; padding: {px(2)} {px(12)}; }}
    QLabel#reply {{ font-size: {px(15)}; padding: {px(4)}; }}
    QLabel#hint {{ color: {ink.muted}; }}
    QLabel#heading {{ font-size: {px(24)}; font-weight: bold; }}
    QLabel#title {{ background: {ink.panel}; font-weight: bold; padding: 4px 10px; }}
    QPlainTextEdit {{ background: {ink.panel}; border: none; font-size: {px(15)}; }}
    QTableView {{ background: {ink.panel}; border: none; }}
    QHeaderView {{ background: {ink.panel}; }}
    QHeaderView::section {{
        background: {ink.panel}; color: {ink.muted}; border: none; border-bottom: 1px solid {ink.edge};
        padding: 2px 5px;
    }}
    QTabBar {{ qproperty-drawBase: 0; }}
    QTabBar::tab {{ color: {ink.muted}; padding: 4px {px(8)}; border-top: 2px solid transparent; }}
    QTabBar::tab:selected {{ background: {ink.panel}; color: {ink.text}; border-top-color: {ink.present}; }}
    QTabWidget::pane {{ background: {ink.panel}; border: none; }}
    QScrollBar {{ background: {ink.panel}; border: none; }}
    QScrollBar:vertical {{ width: 10px; }}
    QScrollBar:horizontal {{ height: 10px; }}
    QScrollBar::handle {{ background: {ink.edge}; border-radius: 4px; min-height: 24px; min-width: 24px; }}
    QScrollBar::add-line, QScrollBar::sub-line {{ width: 0; height: 0; }}
    QScrollBar::add-page, QScrollBar::sub-page {{ background: none; }}
    QProgressBar {{ background: {ink.edge}; border: none; max-height: {px(7)}; }}
    QProgressBar::chunk {{ background: {ink.present}; }}
    QSlider {{ min-height: {px(26)}; }}
    QSlider::groove:horizontal {{ background: {ink.edge}; height: {px(8)}; }}
    QSlider::sub-page:horizontal {{ background: {ink.present}; }}
    QSlider::handle:horizontal {{ background: {ink.text}; width: {px(14)}; margin: -{px(8)} 0; }}
    """
