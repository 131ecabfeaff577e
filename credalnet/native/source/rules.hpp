// What the ranges and the gains of a region rule out. The lemmas are those of docs/proofs.md.
#pragma once

#include "climb.hpp"
#include "gains.hpp"

// Of the sum of the totals.
inline Range masses(Region& region) {
    Range sum{0, 0};
    region.totals().visit([&](auto* cells) {
        for (int at = 0; at < region.tree.nodes[region.tree.root].size; at++) sum += {low(cells[at]), high(cells[at])};
    });
    return sum;
}

// The largest sum of the absolute weighted totals, to which rounding errors are proportional.
inline double magnitude(Region& region, const vector<double>& weights) {
    double sum = 0;
    region.totals().visit([&](auto* cells) {
        for (int at = 0; at < length(weights); at++) sum += high(cells[at]) * std::abs(weights[at]);
    });
    return sum;
}

// Lemma 1: how far the ranges of the totals let their weighted sum pass its threshold.
inline double range_excess(Region& region, const vector<double>& weights, double threshold) {
    double most = -threshold;
    region.totals().visit([&](auto* cells) {
        for (int at = 0; at < length(weights); at++) most += high(cells[at] * weights[at]);
    });
    return most;
}

// Lemma 1 again: the best score if each total could be anywhere in its range. The best ones are raised first.
inline double best_in_ranges(Region& region, const Objective& objective) {
    const vector<double>& values = objective.values;
    double whole = mass_of(region.model, objective), most = -INF;
    if (objective.kind == EVIDENCE) return range_excess(region, values, 0) / whole;
    vector<int> order(values.size());
    std::iota(order.begin(), order.end(), 0);
    std::sort(order.begin(), order.end(), [&](int a, int b) { return values[a] > values[b]; });
    region.totals().visit([&](auto* cells) {
        double sum = 0, mass = 0;
        for (int at : order) sum += values[at] * low(cells[at]), mass += low(cells[at]);
        for (int at : order) {
            double more = high(cells[at]) - low(cells[at]);
            // The totals sum to one. Rounding must not take room from a rare cell, or give it to one.
            if (objective.kind == PRIOR)
                more = std::min(more, std::max(whole * (1 + (values[at] > 0 ? 1e-12 : -1e-12)) - mass, 0.0));
            sum += values[at] * more, mass += more;
            if (mass > 0) most = objective.kind == PRIOR ? sum / mass : std::max(most, sum / mass);
        }
    });
    return most > -INF ? most + 1e-9 * std::abs(most) : INF;
}

// Lemma 3: drops the vertices that gain nothing, whatever the other rows are.
inline void drop_dominated(Gains& gains, const vector<double>& weights) {
    Region& region = gains.region;
    gains.alone(weights, [&](int row) {
        if (region.tables.rows[row].boxed && gains.most(row) > 0) return;  // its moves hang together
        region.each_vertex(row, [&](int vertex, int number) {
            if (vertex != region.model.picks[row] && gains.gains[number] <= 0) region.forbid(row, vertex);
        });
    });
}

// Lemma 4: a vertex that costs more than all other rows can gain keeps every model below the level.
inline void drop_costly(const Gains& gains, double total, double room) {
    Region& region = gains.region;
    region.each_open_row([&](int row) {
        if (region.tables.rows[row].boxed) return;  // it can make any small part of a move
        double others = total - gains.most(row);
        region.each_vertex(row, [&](int vertex, int number) {
            if (others + gains.gains[number] < room && region.left[row] > 1) region.forbid(row, vertex);
        });
    });
}
