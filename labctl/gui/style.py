"""The window's colours. The data's are Okabe and Ito's, which the colour-blind tell apart."""

from PyQt6.QtGui import QColor, QPalette
from PyQt6.QtWidgets import QApplication

PAPER, PANEL = "#ffffff", "#f3f4f6"
INK, MUTED = "#1c2430", "#566070"
RULE, RULE_DARK = "#d5d9e0", "#9aa3b0"
BLUE, ORANGE, GREEN, GREY = "#0072b2", "#e69f00", "#009e73", "#b4bac4"
MODEL, WELLS = "#d55e00", "#ffffff"
OVERLAYS = ("#c2529a", "#5b3fa8", "#8c6d31", "#000000", "#2a9db5", "#7a8a00")
RED, AMBER, GOOD = "#c1272d", "#8a5a00", "#1a7f4b"

_SHEET = f"""
QPushButton {{
    background: {PAPER}; border: 1px solid {RULE_DARK}; border-radius: 4px; padding: 4px 11px;
}}
QPushButton:hover, QPushButton:focus {{ border-color: {BLUE}; }}
QPushButton:pressed {{ background: {RULE}; }}
QPushButton[tone="primary"] {{ background: {BLUE}; border-color: {BLUE}; color: white; }}
QPushButton[tone="primary"]:pressed {{ background: #005a8c; }}
QPushButton[tone="danger"] {{ background: {RED}; border-color: {RED}; color: white; }}
QPushButton[tone="danger"]:pressed {{ background: #8f1d21; }}
QPushButton:disabled {{ background: {PANEL}; border-color: {RULE}; color: {RULE_DARK}; }}
RunBar QPushButton {{ padding: 7px 16px; font-weight: bold; }}
QProgressBar {{ background: {RULE}; border: none; border-radius: 3px; max-height: 6px; }}
QProgressBar::chunk {{ background: {BLUE}; border-radius: 3px; }}
QLabel[tone="heading"] {{ font-weight: bold; }}
QLabel[tone="muted"] {{ color: {MUTED}; }}
QLabel[tone="good"] {{ color: {GOOD}; }}
QLabel[tone="warning"] {{ color: {AMBER}; }}
QLabel[tone="fault"] {{ color: {RED}; }}
QLabel[tone="simulated"], QLabel[tone="real"] {{
    border-radius: 4px; font-weight: bold;
}}
QLabel[tone="simulated"] {{ background: #e4dcf7; color: #452a8a; }}
QLabel[tone="real"] {{ background: #ffd400; color: black; border: 2px solid black; }}
QLineEdit[tone="fault"] {{ border: 1px solid {RED}; border-radius: 2px; background: #fdf1f1; }}
Banner {{ border-radius: 4px; }}
Banner[tone="info"] {{ background: #dfedf8; }}
Banner[tone="warning"] {{ background: #fdeec5; }}
Banner[tone="fault"] {{ background: #f9d9da; }}
UnsafePanel {{ background: {RED}; border: 4px solid #ffd400; }}
UnsafePanel QLabel {{ color: white; }}
QLabel[tone="alarm"] {{ font-size: 26pt; font-weight: bold; }}
QLabel[tone="advice"] {{ font-size: 14pt; }}
QTabWidget::pane {{ background: {PAPER}; border: 1px solid {RULE}; top: -1px; }}
QTabBar::tab {{ padding: 6px 16px; color: {MUTED}; border: 1px solid transparent; }}
QTabBar::tab:selected {{
    color: {INK}; background: {PAPER}; border-color: {RULE}; border-bottom-color: {PAPER};
}}
QTabBar[tone="views"]::tab {{
    padding: 4px 10px; border: none; border-bottom: 2px solid transparent;
}}
QTabBar[tone="views"]::tab:selected {{ border-bottom-color: {BLUE}; }}
QTreeView::item {{ padding: 3px 8px 3px 0; }}
QLabel[tone="reading"] {{
    background: {PAPER}; border: 1px solid {RULE_DARK}; border-radius: 3px; padding: 2px 4px;
}}
QFrame[tone="hair"] {{ background: {RULE_DARK}; }}
QFrame[tone="rule"] {{ background: {RULE}; }}
QSplitter::handle {{ background: transparent; }}
"""


def apply(app: QApplication) -> None:
    """One light look on every system, since the plots are on white."""
    app.setStyle("Fusion")
    palette = QPalette(QColor(PANEL), QColor(PANEL))
    role = QPalette.ColorRole
    for each in (role.WindowText, role.Text, role.ButtonText):
        palette.setColor(each, QColor(INK))
        palette.setColor(QPalette.ColorGroup.Disabled, each, QColor(RULE_DARK))
    palette.setColor(role.Base, QColor(PAPER))
    palette.setColor(role.PlaceholderText, QColor(RULE_DARK))
    palette.setColor(role.Highlight, QColor(BLUE))
    palette.setColor(role.HighlightedText, QColor(PAPER))
    app.setPalette(palette)
    app.setStyleSheet(_SHEET)
