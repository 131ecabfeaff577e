// Messages whose cells are numbers or ranges of numbers, and their products.
#pragma once

#include <type_traits>

#include "tree.hpp"

// Numbers if it is exact, and else ranges.
struct Message {
    double* cells = nullptr;
    bool exact = true;

    Range* ranges() const { return reinterpret_cast<Range*>(cells); }

    template <class Use>
    void visit(Use use) const {
        exact ? use(cells) : use(ranges());
    }
};

// Calls `use` with the count, as a constant if it is small, so that the compiler unrolls the loops over it.
template <class Use>
void unrolled(int count, Use use) {
    count == 2   ? use(std::integral_constant<int, 2>())
    : count == 3 ? use(std::integral_constant<int, 3>())
    : count == 4 ? use(std::integral_constant<int, 4>())
                 : use(count);
}

// Calls `use` with the offsets, on three sides, of each run.
template <class Use>
void each_run(const Loop& loop, Side a, Side b, Side c, Clock& clock, Use use) {
    const int *inner_a = loop.inner[a].data(), *inner_b = loop.inner[b].data(), *inner_c = loop.inner[c].data();
    const int *outer_a = loop.outer[a].data(), *outer_b = loop.outer[b].data(), *outer_c = loop.outer[c].data();
    int count = length(loop.inner[a]), outers = length(loop.outer[a]);
    double work = double(count) * (loop.run + 2) + 4;
    for (int outer = 0; outer < outers; outer++) {
        clock.spend(work);
        int at_a = outer_a[outer], at_b = outer_b[outer], at_c = outer_c[outer];
        for (int at = 0; at < count; at++) use(at_a + inner_a[at], at_b + inner_b[at], at_c + inner_c[at]);
    }
}

template <class Left, class Right>
auto dot(const Left* left, const Right* right, int count) {
    decltype(*left * *right) sums[4] = {};
    int at = 0;
    for (; at + 4 <= count; at += 4)
        for (int lane = 0; lane < 4; lane++) sums[lane] += left[at + lane] * right[at + lane];
    for (; at < count; at++) sums[0] += left[at] * right[at];
    sums[0] += sums[2], sums[1] += sums[3], sums[0] += sums[1];
    return sums[0];
}

template <class Out, class Cell, class Factor>
void add_multiple(Out* __restrict out, const Cell* cells, Factor factor, int count) {
    if (zero(factor)) return;
    for (int at = 0; at < count; at++) out[at] += cells[at] * factor;
}

// Adds the product of two sides' messages to the third's.
template <class Out, class Left, class Right>
void add_cells(const Loop& loop, Out* __restrict out, Side from_left, const Left* left, Side from_right,
               const Right* right, Clock& clock) {
    Side to = third(from_left, from_right);
    int run = loop.run, step = loop.step[to], left_step = loop.step[from_left], right_step = loop.step[from_right];
    auto runs = [&](auto use) { each_run(loop, to, from_left, from_right, clock, use); };
    // The common strides get loops of their own, which the compiler can vectorise.
    if (!step && left_step == 1 && right_step == 1 && run >= 8)
        runs([=](int cell, int a, int b) { out[cell] += dot(left + a, right + b, run); });
    else if (step == 1 && left_step == 1 && !right_step && run > 4)
        runs([=](int cell, int a, int b) { add_multiple(out + cell, left + a, right[b], run); });
    else if (step == 1 && right_step == 1 && !left_step && run > 4)
        runs([=](int cell, int a, int b) { add_multiple(out + cell, right + b, left[a], run); });
    else
        unrolled(run, [&](auto count) {
            if (!step)
                return runs([=](int cell, int a, int b) {
                    Out sum = left[a] * right[b];
                    for (int at = 1; at < count; at++) sum += left[a + at * left_step] * right[b + at * right_step];
                    out[cell] += sum;
                });
            runs([=](int cell, int a, int b) {
                for (int at = 0; at < count; at++)
                    out[cell + at * step] += left[a + at * left_step] * right[b + at * right_step];
            });
        });
}

// The same, for messages of either kind.
inline Message add_product(const Loop& loop, double* room, Side from_left, Message left, Side from_right, Message right,
                           Clock& clock) {
    left.visit([&](auto* a) {
        right.visit([&](auto* b) {
            add_cells(loop, reinterpret_cast<decltype(*a * *b)*>(room), from_left, a, from_right, b, clock);
        });
    });
    return {room, left.exact && right.exact};
}

inline void rescale(Message message, int size, double scale) {
    if (scale == 1) return;
    for (size_t at = 0, end = size_t(size) * (message.exact ? 1 : 2); at < end; at++) message.cells[at] *= scale;
}

// Clears a message, lets `add` sum into it, and scales it.
template <class Add>
Message summed(Message out, int size, double scale, Clock& clock, Add add) {
    std::fill_n(out.cells, size_t(size) * (out.exact ? 1 : 2), 0.0);
    add(), rescale(out, size, scale), clock.spend(16);
    return out;
}

// The product of two sides' messages and a scale, summed onto the third's cells, which it writes to `room`.
inline Message product(const Loop& loop, double* room, Side from_left, Message left, Side from_right, Message right,
                       double scale, Clock& clock) {
    return summed({room, left.exact && right.exact}, loop.size[third(from_left, from_right)], scale, clock,
                  [&] { add_product(loop, room, from_left, left, from_right, right, clock); });
}
