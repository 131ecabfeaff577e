// What a row gives one context of a relaxation: the allowed vertex that is best, or worst, for that context's values.
#pragma once

#include <functional>

#include "tables.hpp"

// One end of the cells that a run of entries is multiplied by.
template <class Real, class Cell, class Run>
struct Strided {
    Real Cell::* end;
    const Cell* cells;
    int stride;
    Run run;

    Real operator[](int at) const { return cells[at * stride].*end; }
};

template <class Real, class Cell, class Run>
Strided(Real Cell::*, const Cell*, int, Run) -> Strided<Real, Cell, Run>;

// The entries of a run. If it `spreads`, the one at its vertex gets a further mass.
struct Taken {
    const double* entries;
    int vertex = -1;
    bool spreads = false;
    double mass = 0;

    template <class Values>
    auto mean(Values values) const {
        auto sum = entries[0] * values[0];
        for (int at = 1; at < values.run; at++) sum += entries[at] * values[at];
        return spreads ? sum + mass * values[vertex] : sum;
    }
};

// A table's entries under the vertices that are allowed.
struct Limited {
    vector<double> least;
    vector<double> free;  // the mass that a spread row may add to each; zero once the row has one vertex left
    bool spread = false;  // whether all rows with a choice are
    bool stale = true;

    void refresh(const Tables& tables, int number, const vector<char>& allowed, Clock& clock) {
        if (!stale) return;
        const Table& table = tables.tables[number];
        least = table.centre, free.assign(least.size(), 0), spread = true;
        for (int index = table.first_row; index < table.end_row; index++) {
            const Row& row = tables.rows[index];
            limit(row, &allowed[row.first]), spread &= row.mass > 0;
        }
        stale = false, clock.spend(4.0 * length(least));
    }

  private:
    void limit(const Row& row, const char* allowed) {
        double* cells = &least[row.cell];
        if (row.boxed || row.mass > 0) {
            std::copy_n(row.data, row.width, cells);
            double* gets = std::count(allowed, allowed + row.count, true) == 1 ? cells : &free[row.cell];
            for (int at = 0; at < row.width; at++) gets[at] += allowed[at] * row.mass;
            return;
        }
        std::fill_n(cells, row.width, 1.0);
        for (int vertex = 0; vertex < row.count; vertex++)
            for (int at = 0; allowed[vertex] && at < row.width; at++)
                cells[at] = std::min(cells[at], row.vertex(vertex)[at]);
    }
};

// Each of the following has `take(beats, entry, values)`, for the run that starts at an entry, and a cost for a cell.

// No vertex, but what all have in common.
struct Least {
    static constexpr double COST = 1;
    const double* least;

    template <class Beats, class Values>
    Taken take(Beats, int entry, Values) const {
        return {least + entry};
    }
};

// For whole spread rows. Most of an induction's time goes here, so it has no branches.
struct Spreading {
    static constexpr double COST = 1;
    const double *least, *masses;

    template <class Beats, class Values>
    Taken take(Beats beats, int entry, Values values) const {
        const double* free = masses + entry;
        int taken = 0;
        for (int at = 1; at < values.run; at++)
            taken += (at - taken) * ((free[at] > 0) & ((free[taken] == 0) | beats(values[at], values[taken])));
        return {least + entry, taken, true, free[taken]};
    }
};

// For any row, and for single entries.
struct Choosing {
    static constexpr double COST = 3;
    const Tables& tables;
    const Table& table;
    const vector<char>& allowed;
    Clock& clock;
    vector<double> point = {};  // the entries that were last taken, unless they are listed
    vector<int> order = {};

    template <class Beats, class Values>
    Taken take(Beats beats, int entry, Values values) {
        int index = table.row_at.empty() ? -1 : table.row_at[entry];
        if (index < 0) return {&table.centre[entry]};
        const Row& row = tables.rows[index];
        int offset = entry - row.cell;
        if (row.boxed && values.run == 1) return {(beats(1, 0) ? row.upper : row.data) + offset};
        if (row.boxed) {
            point.resize(row.width), clock.spend(10.0 * row.width);
            row.write_greedy([&](int a, int b) { return beats(values[a], values[b]); }, point.data(), order);
            return {point.data()};
        }
        int taken = -1;
        decltype(values[0]) best = 0;
        for (int vertex = 0; vertex < row.count; vertex++) {
            if (!allowed[row.first + vertex]) continue;
            decltype(best) worth = row.mass == 0    ? Taken{row.vertex(vertex) + offset}.mean(values)
                                   : values.run > 1 ? values[vertex]
                                                    : double(vertex == offset);
            if (taken < 0 || beats(worth, best)) best = worth, taken = vertex;
        }
        if (row.mass == 0) return {row.vertex(taken) + offset, taken};
        if (values.run > 1) return {row.data, taken, true, row.mass};
        point.assign(1, row.data[offset] + (offset == taken ? row.mass : 0));
        return {point.data(), taken};
    }
};
