// Consecutive cells of a table that are chosen together.
#pragma once

#include <numeric>

#include "clock.hpp"
#include "range.hpp"

constexpr int CENTRE = -1, MIXED = -2;  // picks that are no vertex

// A row has one of three forms.
// - Listed: the data are its `count` vertices.
// - Spread: vertex j is the data, plus `mass` in cell j.
// - Boxed: each cell lies between the data and `upper`, and the vertices are too many to list. All cells of a
//   vertex but one, its pivot, are at a limit. The pivot serves as the row's pick, and "vertex" j is the move that
//   takes cell j to its other limit at the pivot's expense. Any point is a sum of parts of these moves.
struct Row {
    const double* data;
    int count;
    double mass = 0;
    const double* upper = nullptr;
    bool boxed = false;
    int table = -1, cell = 0, width = 0;
    int origin = 0;  // its number in the variable's own table
    int first = 0;   // the vertices of all rows are numbered in one sequence,
    int point = 0;   // and so are the cells of all boxed rows

    const double* vertex(int number) const { return data + size_t(number) * width; }

    // The product of a vertex and these slopes, less what all the row's vertices have in common.
    double worth(int number, const double* slopes) const {
        return mass > 0 ? slopes[number] : std::inner_product(slopes, slopes + width, vertex(number), 0.0);
    }

    void write_vertex(int number, double* cells) const {
        std::copy_n(mass > 0 ? data : vertex(number), width, cells);
        if (mass > 0) cells[number] += mass;
    }

    Range range(int at) const {
        if (mass > 0 || boxed) return {data[at], boxed ? upper[at] : data[at] + mass};
        Range found{INF, -INF};
        for (int number = 0; number < count; number++)
            found = {std::min(found.low, vertex(number)[at]), std::max(found.high, vertex(number)[at])};
        return found;
    }

    double widest_range() const {
        double widest = mass;
        for (int at = 0; at < width && mass == 0; at++) widest = std::max(widest, range(at).high - range(at).low);
        return widest;
    }

    // Of a boxed row: how far a cell of a vertex is from its other limit.
    double reach(int at, const double* cells) const { return (cells[at] > data[at] ? data : upper)[at] - cells[at]; }

    // Of a boxed row: writes the best vertex for these slopes, and returns its pivot.
    int write_best(const double* slopes, double* cells, vector<int>& order) const {
        return write_greedy([&](int a, int b) { return slopes[a] != slopes[b] ? slopes[a] > slopes[b] : a < b; }, cells,
                            order);
    }

    // The same for the vertex that fills the cells in some order.
    template <class Before>
    int write_greedy(Before before, double* cells, vector<int>& order) const {
        order.resize(width), std::iota(order.begin(), order.end(), 0);
        std::sort(order.begin(), order.end(), before);
        std::copy_n(data, width, cells);
        double missing = 1 - std::accumulate(data, data + width, 0.0);
        for (int at : order) {
            double room = upper[at] - data[at];
            cells[at] = room <= missing + 1e-15 ? upper[at] : data[at] + missing;
            if ((missing -= room) < 1e-15) return at;
        }
        return order.back();
    }
};

// The vertices of the distributions within limits, or none if more than a few cells are free.
inline vector<double> corners(const double* lower, const double* upper, int width) {
    constexpr int MOST_FREE = 6;
    constexpr double ROUNDING = 1e-15;
    vector<int> free;
    for (int at = 0; at < width; at++)
        if (lower[at] < upper[at]) free.push_back(at);
    vector<double> points, corner(lower, lower + width);
    for (int raised = 0; length(free) <= MOST_FREE && raised < 1 << length(free); raised++) {
        for (int bit = 0; bit < length(free); bit++) corner[free[bit]] = (raised >> bit & 1 ? upper : lower)[free[bit]];
        double missing = 1 - std::accumulate(corner.begin(), corner.end(), 0.0);
        if (std::abs(missing) <= ROUNDING) points.insert(points.end(), corner.begin(), corner.end());
        for (int bit = 0; missing > ROUNDING && bit < length(free); bit++) {
            int at = free[bit];
            if (raised >> bit & 1 || missing >= upper[at] - lower[at] - ROUNDING / 2) continue;
            points.insert(points.end(), corner.begin(), corner.end());
            points[points.size() - width + at] += missing;
        }
    }
    if (free.size() < 2) points = corner;
    return points;
}
