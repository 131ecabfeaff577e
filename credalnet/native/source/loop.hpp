// How a product runs over the joint cells of an inner node's three scopes.
#pragma once

#include "clock.hpp"

enum Side { ABOVE, FIRST, SECOND, NEITHER };

inline Side third(Side one, Side other) { return Side(ABOVE + FIRST + SECOND - one - other); }

// A variable, and how far each side's cells lie apart along it.
struct Axis {
    int variable, size, step[3];
};

// Adds what a side's scope says about the axes, and returns its number of cells.
inline int add_axes(vector<Axis>& axes, int side, const vector<int>& scope, const vector<int>& sizes) {
    int step = 1;
    for (int at = length(scope) - 1; at >= 0; step *= sizes[scope[at--]]) {
        auto axis =
            std::find_if(axes.begin(), axes.end(), [&](const Axis& each) { return each.variable == scope[at]; });
        (axis == axes.end() ? axes.emplace_back(Axis{scope[at], sizes[scope[at]], {0, 0, 0}}) : *axis).step[side] =
            step;
    }
    return step;
}

// It takes `run` steps from each outer plus inner offset.
struct Loop {
    int run = 1, step[3] = {0, 0, 0}, size[3] = {1, 1, 1};
    vector<int> inner[3], outer[3];
    // If the first child is a table whose own variable lies on just one other side, that side. The run is then one
    // row, so a bound can use that the row's entries rise and fall together.
    Side reader = NEITHER;

    // The fastest axis comes first.
    void lay_out(const vector<Axis>& axes, double most_inner = 256) {
        const Axis *next = axes.data(), *end = next + axes.size();
        for (; next < end && run == 1; next++) run = next->size, std::copy_n(next->step, 3, step);
        auto continues_run = [&] {
            return std::equal(step, step + 3, next->step, [&](int own, int other) { return own * run == other; });
        };
        for (; next < end && reader == NEITHER && run < 4096 && continues_run(); next++) run *= next->size;
        list(next, end, most_inner);
    }

    // The offsets along these axes. They are inner ones until there are enough of those.
    void list(const Axis* axis, const Axis* end, double most_inner) {
        const Axis* split = axis;
        for (double count = 1; split < end && count < most_inner; split++) count *= split->size;
        for (int side = 0; side < 3; side++)
            write(inner[side], side, axis, split), write(outer[side], side, split, end);
    }

  private:
    static void write(vector<int>& offsets, int side, const Axis* first, const Axis* end) {
        size_t count = 1, before = 1;
        for (const Axis* axis = first; axis < end; axis++) count *= axis->size;
        offsets.assign(count, 0);
        for (const Axis* axis = first; axis < end; before *= axis++->size)
            for (size_t at = before; at < before * axis->size; at++)
                offsets[at] = offsets[at - before] + axis->step[side];
    }
};
