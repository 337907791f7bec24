// Plays the converters, the PLL and the processor around the Verilated top level. hdl.py compiles
// this. Time passes only in `top_sample`, and every AXI channel stalls at random.
#include <cstdint>
#include <deque>

#include "Vlabctl_board.h"
#include "verilated.h"

double sc_time_stamp() { return 0; }

// What Python sets and sees. hdl.py has the same fields.
struct Shared {
    int64_t reset, locked, stall_share, memory_stalled, memory_response;  // the share is of 256
    int64_t ring_base, ring_frames;
    uint64_t* ring;
    int64_t busy, read_data, response;
    int64_t enabled, recording, triggers, drive, other_output, violations;
};

namespace {

struct Context : VerilatedContext {
    Context() { threads(1); }
};

struct Top {
    Context context;
    Vlabctl_board logic{&context};
    Shared& shared;
    uint64_t random;
    // The access under way: the address to offer, and beats to write or to read.
    bool writing = false, address_due = false;
    int id = 0, beats = 0;
    // The memory's side.
    std::deque<uint32_t> addresses;
    std::deque<uint64_t> words;
    bool address_waits = false, word_waits = false, was_triggered = false;
    uint64_t waiting_address = 0, waiting_word = 0;
    // The DAC's two channels, as signed values.
    int out1 = 0, out2 = 0;

    Top(Shared& shared, uint64_t seed) : shared(shared), random(2 * seed + 1) {}

    bool goes() {
        random = random * 6364136223846793005u + 1442695040888963407u;
        return int64_t(random >> 56) >= shared.stall_share;
    }

    void require(bool held) { shared.violations += !held; }

    void answered(int reply) {
        require(shared.busy && !address_due && reply >> 2 == id);
        shared.response = reply & 3;
    }

    // One period of the fast clock, on which the slow one may rise too.
    void convert(int a, int b, bool slow) {
        logic.adc_a = 8191 - a;
        logic.adc_b = 8191 - b;
        logic.clk = slow;
        for (int level : {1, 0}) {
            logic.fast_clk = level;
            logic.eval();
            if (!logic.dac_reset) (logic.dac_select ? out2 : out1) = 8191 - logic.dac_data;
        }
        shared.other_output |= out2;
    }

    // One period of the slow clock. Returns the sum of OUT1's four words.
    int cycle(int i, int q) {
        bool aw = logic.awvalid && logic.awready, ar = logic.arvalid && logic.arready;
        bool w = logic.wvalid && logic.wready;
        if (logic.bvalid && logic.bready) {
            answered(logic.b_reply);
            require(writing && beats == 0);
            shared.busy = 0;
        }
        if (logic.rvalid && logic.rready) {
            answered(logic.r_reply);
            require(!writing && logic.rlast == (--beats == 0));
            shared.read_data = logic.rdata;
            shared.busy = beats > 0;
        }
        serve_memory();

        // Four conversions whose sum is the sample.
        auto part = [](int sample, int n) { return sample + n > 32767 ? 8191 : (sample + n) >> 2; };
        int sum = 0;
        for (int n = 0; n < 4; ++n) {
            convert(part(i, n), part(q, n), n == 0);
            sum += out1;
        }

        if (aw || ar) address_due = logic.awvalid = logic.arvalid = false;
        if (w) logic.wvalid = false, --beats;
        if (address_due && goes()) (writing ? logic.awvalid : logic.arvalid) = true;
        if (writing && beats > 0 && goes()) logic.wvalid = true, logic.wlast = beats == 1;
        logic.bready = goes();
        logic.rready = goes();
        logic.hp_awready = !shared.memory_stalled && goes();
        logic.hp_wready = !shared.memory_stalled && goes();
        logic.hp_bvalid = !addresses.empty() && !words.empty() && goes();
        logic.hp_bresp = shared.memory_response;
        logic.eval();
        return sum;
    }

    // A word reaches the memory only with its response.
    void serve_memory() {
        require(!address_waits || (logic.hp_awvalid && logic.hp_awaddr == waiting_address));
        require(!word_waits || (logic.hp_wvalid && logic.hp_wdata == waiting_word));
        require(logic.hp_whole_word);
        address_waits = logic.hp_awvalid && !logic.hp_awready;
        word_waits = logic.hp_wvalid && !logic.hp_wready;
        waiting_address = logic.hp_awaddr;
        waiting_word = logic.hp_wdata;
        if (logic.hp_bvalid) {
            int64_t offset = addresses.front() - shared.ring_base;
            bool inside = offset >= 0 && offset < 8 * shared.ring_frames && offset % 8 == 0;
            require(inside);
            if (inside) shared.ring[offset / 8] = words.front();
            addresses.pop_front();
            words.pop_front();
        }
        if (logic.hp_awvalid && logic.hp_awready) addresses.push_back(logic.hp_awaddr);
        if (logic.hp_wvalid && logic.hp_wready) words.push_back(logic.hp_wdata);
    }
};

}  // namespace

extern "C" {

// Just configured. The first 63 conversions, of 0 V, bring it in step with `top_sample`.
Top* top_new(Shared* shared, int64_t seed) {
    Top* top = new Top(*shared, seed);
    top->logic.eval();
    shared->drive = 4 * (8191 - top->logic.dac_data);
    for (int n = 1; n < 64; ++n) {
        top->convert(0, 0, n % 4 == 0);
        shared->other_output |= 8191 - top->logic.dac_data;
    }
    return top;
}

void top_delete(Top* top) { delete top; }

// Begin an access. It is over when `busy` falls.
void top_access(Top* top, int64_t writing, int64_t address, int64_t word, int64_t beats,
                int64_t strobes) {
    top->writing = writing;
    top->address_due = top->shared.busy = true;
    top->beats = beats;
    top->id = top->random >> 40 & 0xfff;
    top->logic.request = address << 16 | top->id << 4 | (beats - 1);
    top->logic.wdata = word;
    top->logic.wstrb = strobes;
}

// Convert one sample's worth of I and Q. Meanwhile the loop answers the sample before it.
// Returns twice that drive, as the DAC's pins give it, plus the trigger pin.
int64_t top_sample(Top* top, int64_t i, int64_t q) {
    Shared& shared = top->shared;
    top->logic.reset_n = !shared.reset;
    top->logic.locked = shared.locked;
    for (int n = 0; n < 16; ++n) shared.drive = top->cycle(i, q);
    shared.triggers += top->logic.trigger && !top->was_triggered;
    top->was_triggered = top->logic.trigger;
    shared.enabled = top->logic.enabled;
    shared.recording = top->logic.recording;
    return 2 * shared.drive + top->logic.trigger;
}
}
