"""A board on which x is simply the I input."""

import numpy as np

from firmware.fast import FastBoard
from firmware.stimulus import upload

ARMED = {
    "gain_i": 1 << 16,
    "output_limit": 32767,
    "watchdog_samples": 2**32 - 1,
    "rest_x1": 1000,
    "enable": 1,
}


def armed_board(make=FastBoard, words=None, **registers):
    board = make()
    write(board, upload(words) if words is not None else ())
    write(board, (ARMED | registers).items())
    return board


def write(board, writes):
    for name, raw in writes:
        board.write(name, raw)


def drive(board, x):
    return board.run(x, np.zeros(len(x))).tolist()
