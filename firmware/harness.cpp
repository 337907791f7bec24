// A C interface to the Verilated board. hdl.py compiles this and writes ports.h, which lists
// the ports as PORT(index, name, width, is_signed), by kind.
#include <cstdint>

#include "Vlabctl_board.h"
#include "ports.h"
#include "verilated.h"

double sc_time_stamp() { return 0; }

namespace {

struct Context : VerilatedContext {
    Context() { threads(1); }
};

struct Board {
    Context context;
    Vlabctl_board logic{&context};

    void tick() {
        logic.clk = 0;
        logic.eval();
        logic.clk = 1;
        logic.eval();
    }
};

// Verilator wants the bits above a port's width clear, and leaves them so.
uint32_t to_port(int64_t value, int width) { return value & ((int64_t{1} << width) - 1); }

int64_t from_port(int64_t bits, int width, bool is_signed) {
    return is_signed && bits >> (width - 1) ? bits - (int64_t{1} << width) : bits;
}

}  // namespace

extern "C" {

Board* board_new() { return new Board; }

void board_delete(Board* board) { delete board; }

void board_set(Board* board, int64_t index, int64_t value) {
    switch (index) {
#define PORT(at, name, width, is_signed) \
    case at: board->logic.name = to_port(value, width); break;
        CONTROLS
#undef PORT
    }
}

int64_t board_get(Board* board, int64_t index) {
    switch (index) {
#define PORT(at, name, width, is_signed) \
    case at: return from_port(board->logic.name, width, is_signed);
        CONTROLS INDICATORS
#undef PORT
    }
    return 0;
}

// Clocks on which no sample is offered.
void board_idle(Board* board, int64_t reset, int64_t clocks) {
    board->logic.reset = reset;
    board->logic.adc_valid = 0;
    while (clocks-- > 0) board->tick();
    board->logic.reset = 0;
}

// One row of `stimulus` in and one of `outputs` out for each clock, laid out as in emulator.py.
void board_run(Board* board, const int64_t* stimulus, int64_t clocks, int64_t* outputs) {
    for (; clocks > 0; --clocks, stimulus += 6) {
        board->logic.reset = stimulus[0] & 1;
        board->logic.adc_valid = stimulus[1] & 1;
        board->logic.adc_i = to_port(stimulus[2], 16);
        board->logic.adc_q = to_port(stimulus[3], 16);
        board_set(board, stimulus[4], stimulus[5]);
        board->tick();
#define PORT(at, name, width, is_signed) \
    *outputs++ = from_port(board->logic.name, width, is_signed);
        OUTPUTS
#undef PORT
    }
}

// Offers one sample and clocks until it has come out and the next could be taken.
// Returns twice the drive plus the trigger.
int64_t board_sample(Board* board, int64_t adc_i, int64_t adc_q) {
    board->logic.reset = 0;
    board->logic.adc_valid = 1;
    board->logic.adc_i = to_port(adc_i, 16);
    board->logic.adc_q = to_port(adc_q, 16);
    board->tick();
    board_idle(board, 0, CLOCKS_PER_STEP - 1);
    return 2 * from_port(board->logic.dac, 16, true) + board->logic.trigger;
}
}
