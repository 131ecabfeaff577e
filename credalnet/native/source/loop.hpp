// How a product runs over the joint cells of an inner node's three scopes.
#pragma once

#include "clock.hpp"

enum Side { ABOVE, FIRST, SECOND, NEITHER };

inline Side third(Side one, Side other) { return Side(ABOVE + FIRST + SECOND - one - other); }

// A variable, and how far each side's cells lie apart along it.
struct Axis {
    int variable, size, step[3];
};

// It takes `run` steps from each outer plus inner offset.
struct Loop {
    int run = 1, step[3] = {0, 0, 0}, size[3] = {1, 1, 1};
    vector<int> inner[3], outer[3];
    // If the first child is a table whose own variable lies on just one other side, that side. The run is then one
    // row, so a bound can use that the row's entries rise and fall together.
    Side reader = NEITHER;

    // The fastest axis comes first. `start` has each side's first cell.
    void lay_out(const vector<Axis>& axes, const int* start) {
        run = 1;
        for (int side = 0; side < 3; side++) step[side] = 0, inner[side] = {0}, outer[side] = {start[side]};
        bool running = true;
        for (const Axis& axis : axes) {
            if (run == 1) {
                run = axis.size, std::copy_n(axis.step, 3, step);
                continue;
            }
            for (int side = 0; side < 3; side++) running &= reader == NEITHER && axis.step[side] == step[side] * run;
            if (running && run < 4096) {
                run *= axis.size;
                continue;
            }
            running = false;
            bool inside = outer[0].size() == 1 && length(inner[0]) < 256;
            for (int side = 0; side < 3; side++) {
                vector<int>& offsets = inside ? inner[side] : outer[side];
                size_t before = offsets.size();
                offsets.resize(before * axis.size);
                for (size_t at = before; at < offsets.size(); at++)
                    offsets[at] = offsets[at - before] + axis.step[side];
            }
        }
    }
};
