"""The window's figures, drawn with pyqtgraph."""
